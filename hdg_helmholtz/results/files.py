"""Writing a file whole or not at all, and tables."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.cleanup import Janitor
from hdg_helmholtz.exceptions import InputError

type PathLike = str | os.PathLike


@contextmanager
def replacing(path: PathLike, comm: MPI.Comm) -> Iterator[IO[bytes]]:
    """Yield a file on rank 0 that takes the place of `path` only if the block succeeds. Collective."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with ExitStack() as stack:
            with parallel.together(comm):
                file: IO[bytes] = io.BytesIO()
                if comm.rank == 0:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    if Janitor.of_command:
                        stack.enter_context(Janitor.of_command.watching(partial))
                    stack.callback(_discard, file := partial.open("wb"), partial)
            yield file
            with parallel.together(comm):
                if comm.rank == 0:
                    file.flush()
                    os.fsync(file.fileno())
                    partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or choose a writable folder."
        ) from None


def _discard(file: IO[bytes], partial: Path) -> None:
    with suppress(OSError):
        file.close()
    partial.unlink(missing_ok=True)


def write_bytes(content: bytes, path: PathLike, comm: MPI.Comm) -> None:
    """Write rank 0's content to a file, whole or not at all. Collective."""
    with replacing(path, comm) as file, parallel.together(comm):
        file.write(content)


def write_csv(rows: Iterable[Mapping[str, Any]], path: PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """Write rank 0's rows under a header of their keys. NaN and None become empty fields. Collective."""
    rows, text = list(rows), io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    table: list[list] = [columns, *([row.get(column) for column in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_field(value) for value in line] for line in table)
    write_bytes(text.getvalue().encode(), path, comm)


def _field(value: Any) -> Any:
    """Return a value as it is written to a field of a CSV file."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return "" if isinstance(value, float) and math.isnan(value) else value


def to_json(value: Any) -> str:
    """Return strict JSON: a number that is not finite becomes null, and a complex one [real, imaginary]."""

    def plain(value: Any) -> Any:
        match value:
            case Mapping():
                return {str(key): plain(item) for key, item in value.items()}
            case np.ndarray() | np.generic():
                return plain(value.tolist())
            case list() | tuple():
                return [plain(item) for item in value]
            case complex():
                return plain([value.real, value.imag])
            case float() if not math.isfinite(value):
                return None
        return value

    return json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n"
