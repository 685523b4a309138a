"""The arrays of VTK's XML files, in each of their encodings and compressions.

meshio refuses the versions of the format that DOLFINx and VTK write today, and one of the compressors.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import lz4.block
import numpy as np

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.readers.files import xml_document
from hdg_helmholtz.geometry.readers.raw import damaged

# Each takes a compressed block and the size that it had before.
DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, _: zlib.decompress(block),
    "vtkLZMADataCompressor": lambda block, _: lzma.decompress(block),
    "vtkLZ4DataCompressor": lambda block, size: lz4.block.decompress(block, uncompressed_size=size),
}
NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
APPENDED = re.compile(rb"(<AppendedData\b[^>]*>)\s*_")


class Document:
    """A file's XML elements, under `root`, and the means to decode its arrays."""

    def __init__(self, data: bytes) -> None:
        data = xml_document(data, "VTKFile")
        self._appended = b""
        # Appended data may be raw bytes, which are no XML.
        if opening := APPENDED.search(data):
            end = data.rindex(b"</AppendedData>")
            self._appended, data = data[opening.end() : end], data[: opening.end(1)] + data[end:]
        self.root = ElementTree.fromstring(data)
        self._raw = self.root.find("AppendedData[@encoding='raw']") is not None
        offsets = {int(item.attrib["offset"]) for item in self.root.iterfind(".//*[@format='appended']")}
        self._ends = dict(pairwise([*sorted(offsets), len(self._appended)]))
        self._compressor = self.root.get("compressor")
        if self._compressor and self._compressor not in DECOMPRESSORS:
            raise InputError(f"{self._compressor} is not supported. Save it with ZLib, LZ4, LZMA or none.")

    def numeric_arrays(self, parent: Element | None) -> dict[str, np.ndarray]:
        """Return the arrays of numbers among the children of `parent`, by name."""
        items = [] if parent is None else parent.findall("DataArray")
        return {
            item.get("Name", ""): self.array(item)
            for item in items
            if NUMBER_TYPE.fullmatch(item.attrib["type"])
        }

    def array(self, item: Element) -> np.ndarray:
        """Return the values of a DataArray, with a column for each component if it has several."""
        dtype, encoding = self._dtype(item.attrib["type"]), item.get("format", "ascii")
        text = " ".join([item.text or "", *(child.tail or "" for child in item)])
        if encoding == "ascii":
            values = np.array(text.split(), dtype=dtype)
        elif encoding == "appended":
            start = int(item.attrib["offset"])
            data = self._appended[start : self._ends[start]]
            values = np.frombuffer(self._unpacked(data if self._raw else _from_base64(data)), dtype)
        else:
            values = np.frombuffer(self._unpacked(_from_base64(text.encode())), dtype)
        components = int(item.get("NumberOfComponents") or 1)
        values = values.astype(dtype.newbyteorder("="))
        return values if components == 1 else values.reshape(-1, components)

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _unpacked(self, data: bytes) -> bytes:
        """Return the bytes of an array, from a header of sizes and the blocks that follow it."""
        integer = self._dtype(self.root.get("header_type", "UInt32"))
        if not data:
            return data
        first = int(np.frombuffer(data, integer, 1)[0])
        if not self._compressor:
            if len(data) < integer.itemsize + first:
                raise damaged("an array is shorter than it announces")
            return data[integer.itemsize : integer.itemsize + first]
        # The header has the number of blocks, their full size, that of the last, and each compressed size.
        header = np.frombuffer(data, integer, 3 + first)
        _, full_size, _, *sizes = header.tolist()
        bounds = pairwise(np.cumsum([header.nbytes, *sizes]))
        return b"".join(DECOMPRESSORS[self._compressor](data[start:end], full_size) for start, end in bounds)


def _from_base64(text: bytes) -> bytes:
    """Decode Base64 that may have padding in the middle, where a header and its data were encoded apart."""
    pieces = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(piece, validate=True) for piece in pieces)
