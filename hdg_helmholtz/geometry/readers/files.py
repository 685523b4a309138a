"""Files as editors and other systems leave them."""

import codecs
import gzip
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from hdg_helmholtz.geometry.readers.raw import damaged

# UTF-32 first: its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def contents(path: Path) -> bytes:
    """Return the file unzipped, in UTF-8 if it is marked as another Unicode, and without the mark."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def unix_lines(data: bytes) -> bytes:
    """Return the data with Unix line ends, and without end-of-file marks or zeros at the end."""
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a\0")


def decode(data: bytes, warnings: list[str]) -> str:
    """Decode UTF-8, or else Windows-1252 with a warning."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        warnings.append(
            "the file is not in UTF-8, so its names were read as Windows-1252. "
            "If they look wrong, save it as UTF-8."
        )
        return data.decode("cp1252", errors="replace")


def xml_document(data: bytes, root: str) -> bytes:
    """Return the document without the text around it."""
    closing = f"</{root}>".encode()
    end = data.rfind(closing)
    if end < 0:
        raise damaged(f"it has no </{root}>")
    # `contents` has already turned these encodings into UTF-8.
    document = re.sub(rb"""(?i)^(<\?xml[^>]*encoding=["'])utf-(16|32)\w*""", rb"\1utf-8", data[:end].lstrip())
    return document + closing


def sections(text: str, heading: str) -> list[tuple[str, str]]:
    """Split at each line that begins with the pattern `heading`: what it matched, and what follows."""
    parts = re.split(rf"\n[ \t]*({heading})", "\n" + text)
    return list(zip(parts[1::2], parts[2::2]))


def check_ending(text: str, keyword: str, warnings: list[str]) -> None:
    """Warn of a missing closing keyword, and refuse a file that also stops in the middle of a line.

    Some writers leave out the keyword, but none stops in mid-line.
    """
    if not re.search(rf"(?i)\n[ \t]*{keyword}\b", text):
        if not text.rstrip(" \t").endswith("\n"):
            raise damaged(f"it stops in mid-line, without '{keyword}'")
        warnings.append(f"the closing '{keyword}' is missing. Check that the file is not truncated.")


@contextmanager
def scratch_copy(data: bytes, name: str) -> Iterator[Path]:
    """Write the data to a temporary file that is alone in its folder, and yield its path."""
    with TemporaryDirectory(prefix="hdg-helmholtz-") as folder:
        path = Path(folder, name)
        path.write_bytes(data)
        yield path
