"""A figure that needs no screen, and shows itself in a notebook."""

import io
from pathlib import Path

from matplotlib import figure
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.results.files import PathLike, write_bytes


class Picture(figure.Figure):
    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), dpi=130, layout="constrained")

    def _repr_png_(self) -> bytes:
        return self._encoded("png")

    def _encoded(self, kind: str) -> bytes:
        if kind not in self.canvas.get_supported_filetypes():
            raise InputError(f"A picture cannot be saved as .{kind}. Use .png, .pdf or .svg.")
        self.savefig(buffer := io.BytesIO(), format=kind)
        return buffer.getvalue()

    def saved(self, path: PathLike | None, comm: MPI.Comm) -> "Picture":
        """Save the figure if a path is given, and return it. Collective."""
        if path is not None:
            with parallel.together(comm):
                content = self._encoded(Path(path).suffix[1:].lower() or "png") if comm.rank == 0 else b""
            write_bytes(content, path, comm)
        return self
