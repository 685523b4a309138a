"""One VTU file of discontinuous Lagrange cells, which ParaView shows at their full order."""

import base64
from collections.abc import Callable
from typing import IO
from xml.sax.saxutils import quoteattr

import dolfinx
import numpy as np
from mpi4py import MPI

from hdg_helmholtz import parallel
from hdg_helmholtz.adaptivity.result import Mode
from hdg_helmholtz.discretization.functions import cell_values, to_coefficients
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.cells import Cells
from hdg_helmholtz.geometry.points import Points, chunks
from hdg_helmholtz.geometry.reference import Rule
from hdg_helmholtz.geometry.validity import signed_volumes
from hdg_helmholtz.results.files import PathLike, replacing
from hdg_helmholtz.results.snapshot import Computed, Snapshot, as_snapshot
from hdg_helmholtz.timing import stage

LAGRANGE = {2: 69, 3: 71}  # VTK's numbers for the triangle and the tetrahedron.
DATA_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_vtu(field: Computed | Snapshot | Mode, path: PathLike, *, scattered: bool = False) -> None:
    """Write the field (nu, or else u_h), the flux, and each cell's eta_K, degree and regions. Collective.

    Args:
        scattered: Add the field less the incident wave.
    """
    snapshot = as_snapshot(field)
    domain, cells, comm = snapshot.domain, snapshot.domain.cells, snapshot.domain.comm
    shown = ~domain.grown
    nodes = _Nodes(cells, snapshot.cell_degrees + (snapshot.nu is not None), shown)

    with stage("write"), replacing(path, comm) as file:
        xml = _Writer(file, comm)
        xml.text('<?xml version="1.0" encoding="UTF-8"?>')
        xml.text(
            '<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" header_type="UInt64">'
        )
        xml.text(f'<UnstructuredGrid><Piece NumberOfPoints="{comm.allreduce(nodes.count)}"')
        xml.text(f'NumberOfCells="{comm.allreduce(int(shown.sum()))}"><Points>')
        xml.array("x", nodes.values(lambda points: points.x, 3, float))
        first = parallel.before(comm, nodes.count)
        xml.text("</Points><Cells>")
        xml.array("connectivity", first + np.arange(nodes.count))
        xml.array("offsets", first + np.cumsum(nodes.sizes[shown]))
        xml.array("types", np.full(shown.sum(), LAGRANGE[cells.dim], dtype=np.uint8))

        name = "u" if snapshot.nu is None else "nu"
        xml.text(f'</Cells><PointData Scalars="{name}_real">')
        for title in [name, "scattered"] if scattered else [name]:
            values = nodes.values(snapshot.pressure.evaluator(title == "scattered"), 1)[:, 0]
            for suffix, part in ("real", np.real), ("imag", np.imag), ("magnitude", np.abs):
                xml.array(f"{title}_{suffix}", part(values))
        q = to_coefficients(domain, snapshot.q)
        flux = nodes.values(lambda points: points.values(q[points.index]), 3)
        xml.array("q_real", flux.real)
        xml.array("q_imag", flux.imag)
        # These tell a reader which cells are joined, even across a wall of no thickness. Other nodes have 0.
        numbers = 1 + cells.sort(cells.vertex_numbers())

        def vertex_numbers(points: Points) -> np.ndarray:
            return numbers[points.index] @ (reference.barycentric(points.rule.X) == 1).T

        xml.array("vertex_number", nodes.values(vertex_numbers, 1, np.int64)[:, 0])

        xml.text("</PointData><CellData>")
        if snapshot.indicators is not None:
            xml.array("indicators", cell_values(domain, snapshot.indicators)[shown])
        xml.array("degree", snapshot.cell_degrees[shown].astype(np.uint8))
        for key in domain.regions:
            xml.array(f"region {key}", domain.cell_mask(key)[shown].astype(np.uint8))
        xml.text("</CellData></Piece></UnstructuredGrid></VTKFile>")


class _Nodes:
    """The nodes of the cells `shown` in VTK's order, each cell at its own degree or its geometric order.

    Attributes:
        sizes, count: The number of nodes of each cell, and of all.
    """

    def __init__(self, cells: Cells, degrees: np.ndarray, shown: np.ndarray) -> None:
        self._cells, self._rules = cells, []
        orders = np.maximum(degrees, np.where(cells.curved, cells.geometric_order, 1))
        # VTK wants positive cells, so negative ones are written with two axes swapped.
        negative, self.sizes = signed_volumes(cells) < 0, np.zeros(cells.count, dtype=np.int64)
        for order in np.unique(orders[shown]).tolist():
            X, own = reference.lattice(cells.dim, order), shown & (orders == order)
            X = X[np.argsort(dolfinx.cpp.io.perm_vtk(cells.mesh.topology.cell_type, len(X)))]
            self._rules += [
                (own & ~negative, Rule(X)),
                (own & negative, Rule(X[:, [1, 0, *range(2, cells.dim)]])),
            ]
            self.sizes[own] = len(X)
        self.count = int(self.sizes.sum())

    def values(
        self, evaluate: Callable[[Points], np.ndarray], components: int, dtype: type = complex
    ) -> np.ndarray:
        """Return the (nodes, components) values of a function of points."""
        values: np.ndarray = np.zeros((self.count, components), dtype=dtype)
        starts = np.cumsum(self.sizes) - self.sizes
        for mask, rule in self._rules:
            for points in chunks(self._cells, np.flatnonzero(mask), rule):
                found = np.moveaxis(evaluate(points).reshape(-1, *points.shape), 0, -1)
                values[starts[points.index, None] + np.arange(points.shape[1]), : found.shape[2]] = found
        return values


class _Writer:
    """Streams all ranks' arrays through rank 0. The methods are collective."""

    def __init__(self, file: IO[bytes], comm: MPI.Comm) -> None:
        self.file, self.comm = file, comm

    def text(self, line: str) -> None:
        """Write one line of XML."""
        with parallel.together(self.comm):
            self.file.write(f"{line}\n".encode())

    def array(self, name: str, values: np.ndarray) -> None:
        """Write one DataArray, which holds the values of all ranks in turn."""
        name = quoteattr("".join(letter if letter.isprintable() else " " for letter in name))
        components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
        self.text(
            f'<DataArray Name={name} type="{DATA_TYPES[values.dtype.name]}"{components} format="binary">'
        )
        pending = self.comm.allreduce(values.nbytes).to_bytes(8, "little")

        def encode(rank: int, block: np.ndarray) -> None:
            nonlocal pending
            pending += block.astype(block.dtype.newbyteorder("<"), copy=False).tobytes()
            ready = len(pending)
            if rank < self.comm.size - 1:  # Base64 takes three bytes at a time, so the rest must wait.
                ready -= len(pending) % 3
            self.file.write(base64.b64encode(pending[:ready]))
            pending = pending[ready:]

        parallel.in_turn(self.comm, values, encode)
        self.text("</DataArray>")
