"""A case file's tables, read key by key, with messages that name the file and the key."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hdg_helmholtz.cli.formulas import suggestion
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.model.tables import decoded

LARGEST = 20_000_000  # Bytes.
REQUIRED: Any = object()
SPELLINGS = {"center": "centre", "media": "medium", "boundaries": "boundary", "tol": "tolerance"}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if not path.is_file() or path.stat().st_size > LARGEST:
            raise InputError(
                f"{path} is missing, or is not a case file. `hdg-helmholtz init MESH` writes one."
            )
        text = decoded(path.read_bytes()).rstrip("\x1a\0")
        if text.startswith("$MeshFormat"):
            raise InputError(f"{path} is a mesh. `hdg-helmholtz init {path}` writes a case file for it.")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text and complex numbers in straight quotes, and write "
            "decimals with a point and paths with /."
        ) from None


class Table:
    """One table of a case file. Keys may have any letter case.

    Attributes:
        resolved: What has been read from it, defaults included.
    """

    def __init__(self, file: Path, name: str, content: Any, keys: str) -> None:
        self.file, self.name = file, name
        self.content: dict[str, Any] = {}
        self.resolved: dict[str, Any] = {}
        with self.blaming():
            if not isinstance(content, dict):
                raise InputError(
                    f"Expected a table with the keys {', '.join(keys.split())}, not {content!r}."
                )
        for written, value in content.items():
            key = written.strip().lower().replace("-", "_")
            key = SPELLINGS.get(key, key)
            with self.blaming(written):
                if key not in keys.split():
                    misplaced = " Keys of the whole case go above the first [table]." if name else ""
                    raise InputError(f"Unknown key. {suggestion(key, keys.split())}{misplaced}")
                if key in self.content:
                    raise InputError("This key is given twice. Keep one.")
            self.content[key] = value

    def __contains__(self, key: str) -> bool:
        return key in self.content

    @contextmanager
    def blaming(self, key: str = "") -> Iterator[None]:
        """Put the file's name and the key before the message of any `InputError` that the block raises."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.file}: "):
                raise
            place = "".join(f"{part}: " for part in (self.file, self._path(key)) if part)
            raise InputError(f"{place}{error}") from None

    def get(self, key: str, convert: Callable[[Any], Any], default: Any = None) -> Any:
        """Return a key's converted value, or its converted default, or None if it has neither."""
        with self.blaming(key):
            if key not in self and default is REQUIRED:
                raise InputError("This key is missing. Add it.")
            if (given := self.content.get(key, default)) is None:
                return None
            self.resolved[key] = given
            return convert(given)

    def given(self, **converters: Callable[[Any], Any]) -> dict[str, Any]:
        """Return the converted values of those of these keys that are present."""
        return {key: self.get(key, convert) for key, convert in converters.items() if key in self}

    def table(self, key: str, keys: str) -> "Table":
        """Return the table under `key`, which may have only the blank-separated `keys`."""
        table = Table(self.file, self._path(key), self.content.get(key, {}), keys)
        self.resolved[key] = table.resolved
        return table

    def tables(self, key: str, keys: str) -> list["Table"]:
        """Return the tables under `key`, whether they are written as [[key]] or as one [key]."""
        items = self.content.get(key, [])
        items = items if isinstance(items, list) else [items]
        tables = [Table(self.file, f"{self._path(key)}[{i + 1}]", item, keys) for i, item in enumerate(items)]
        if tables:
            self.resolved[key] = [table.resolved for table in tables]
        return tables

    def has_tables(self, key: str) -> bool:
        """Tell whether a key that may hold a plain value holds tables instead."""
        given = self.content.get(key)
        return any(isinstance(item, dict) for item in (given if isinstance(given, list) else [given]))

    def refuse(self, keys: str, reason: str) -> None:
        """Raise an `InputError` with this reason if any of the blank-separated keys is present."""
        for key in keys.split():
            with self.blaming(key):
                if key in self:
                    raise InputError(f"This key does not apply {reason}.")

    def _path(self, key: str) -> str:
        return ".".join(part for part in (self.name, key) if part)
