"""The fields of which each solution of a reduced model is a combination.

The first are those of the basis. Each sample of the loads adds one, which holds its lift and its known
fields. All have the flux that they would have at the density of the band's centre.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.blocks import real_product
from hdg_helmholtz.discretization.projection import DATA_DEGREE
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.quadrature import graded_points
from hdg_helmholtz.model.known import known_sum
from hdg_helmholtz.reduction.band import Ratios
from hdg_helmholtz.reduction.model import ReducedModel, Responses
from hdg_helmholtz.reduction.vectors import Picked

VALUES = 2**20  # So many values of members are held at once, of each component.


@dataclass(frozen=True, eq=False)
class State:
    """The solutions at some frequencies.

    Attributes:
        weights: (frequencies, members).
    """

    values: np.ndarray
    weights: np.ndarray
    omega: np.ndarray
    ratios: Ratios

    def quadratic(self, grams: np.ndarray) -> np.ndarray:
        """Return the (frequencies, media) integrals of a conj(b), from those for each pair of members."""
        return np.column_stack(
            [
                ((self.weights @ gram) * self.weights.conj()).sum(axis=1) if gram.any() else 0j * self.omega
                for gram in grams
            ]
        )


class Members:
    """Values at points have the shape (members, [components,] cells, points)."""

    def __init__(self, model: ReducedModel) -> None:
        self.model, self.on_mesh, self._vectors = model, model.band.problem.on_mesh, model.terms.vectors
        self.degrees, self.size = self._vectors.degrees, len(model.basis)
        self.count, self._lifts = self.size + len(model.samples), model.lifts[: len(model.samples)].tocsc()

    def state(self, found: Responses, change: np.ndarray | float = 0) -> State:
        """Return that of the problem's own solutions, perhaps with a change of their coefficients."""
        band = self.model.band
        weights = [found.y[:, 0] + change, found.loads[:, 0, : len(self.model.samples)]]
        return State(
            found.values, np.hstack(weights), band.spectrum.omega(found.values), band.ratios(found.values)
        )

    def _entries(self, rows: np.ndarray) -> np.ndarray:
        """Return some entries of the members' vectors, as (members, entries)."""
        return np.vstack([self.model.basis.rows[:, rows], self._lifts[:, rows].toarray()])

    def products(self, functionals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the (functionals, members) values of functionals on some entries."""
        of_basis = real_product(self.model.basis.rows[:, rows], functionals.T)
        return np.vstack([of_basis, self._lifts[:, rows] @ functionals.T]).T

    def coefficients(self, index: np.ndarray, *parts: str) -> list[np.ndarray]:
        """Return parts of the remainders in cells of one degree, as (cells, rows, members).

        Args:
            parts: Any of "u", "q", "traces" and "flux", which is the moments of the numerical flux.
        """
        unique, places = np.unique(index, return_inverse=True)
        order, pieces = [], []
        for picked in self._vectors.lookup(unique):
            x = self._entries(picked.entries.ravel()).T.reshape(*picked.entries.shape, -1)
            size = picked.matrices.mass.shape[1]
            found = {"u": x[:, :size], "traces": x[:, size:]}
            if "q" in parts:
                found["q"] = picked.matrices.flux(x, picked.shapes)
            if "flux" in parts:
                found["flux"] = self.flux_moments(unique[picked.rows], picked, x)
            order.append(picked.rows)
            pieces.append([found[part] for part in parts])
        return [np.concatenate(each)[np.argsort(np.concatenate(order))[places]] for each in zip(*pieces)]

    def flux_moments(self, index: np.ndarray, picked: Picked, x: np.ndarray) -> np.ndarray:
        """Return those of the numerical flux, from the members' (cells, entries, members) values."""
        return -real_product(picked.S[:, picked.matrices.mass.shape[1] :], x)

    def cells(self, where: np.ndarray, least_size: int = 1) -> Iterator[tuple[np.ndarray, int]]:
        """Yield a few cells of a mask that share their degree and medium, with the size of their basis.

        Args:
            least_size: The number of values that are wanted in each cell, if that may be more.
        """
        medium = self.on_mesh.materials.medium
        for degree, own in self.degrees.groups(where):
            size = reference.basis_size(self.on_mesh.cells.dim, degree)
            step = max(1, VALUES // self.count // max(size, least_size))
            for each in np.unique(medium[own]):
                index = np.flatnonzero(own & (medium == each))
                yield from ((index[start : start + step], size) for start in range(0, len(index), step))

    def points(self, where: np.ndarray, exactness: Callable[[int], int] | None = None) -> Iterator[Points]:
        """Yield points in the cells or on the facets of a mask, whose cells share their degree and medium.

        Args:
            exactness: Gives the degree of the rule for that of the cells. The default suits products.
        """
        cells, medium = self.on_mesh.cells, self.on_mesh.materials.medium
        more = cells.measure_degree + (DATA_DEGREE if self.on_mesh.known else 0)
        for degree, of_degree in self.degrees.groups(where):
            rule = exactness(degree) if exactness else 2 * degree + more
            for each in np.unique(medium):
                own = (of_degree.T & (medium == each)).T
                yield from graded_points(cells, own, rule, self.on_mesh.poles, VALUES // self.count)

    def medium(self, points: Points) -> int:
        return int(self.on_mesh.materials.medium[points.index[0]])

    def in_cells(self, points: Points, with_flux: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the total pressure and the flux in cells. The flux has no components unless it is wanted."""
        found = self.coefficients(points.index, "u", *["q"] * with_flux)
        pairs = np.concatenate(found, axis=1).reshape(len(points.index), -1, found[0].shape[1], self.count)
        values = points.values(pairs.transpose(0, 3, 1, 2).reshape(len(pairs), -1, pairs.shape[2]))
        values = values.reshape(self.count, -1, *points.shape)
        for row, (u, q) in zip(values[self.size :], self._known(points, scattered=False)):
            row[0] += u
            row[1:] += q[: len(row) - 1]
        return values[:, 0], values[:, 1:]

    def on_facets(self, points: Points, scattered: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the trace and the outward numerical flux, with the incident waves or without them."""
        cells, degree = points.cells, int(self.degrees.of_cells[points.index[0]])
        traces, moments = (
            each.reshape(len(each), cells.dim + 1, -1, self.count)[:, points.rule.facet]
            for each in self.coefficients(points.index, "traces", "flux")
        )
        rule = reference.gauss(cells.dim, 2 * degree + cells.measure_degree, points.rule.facet)
        fluxes = Points(cells, points.index, rule).from_moments(moments.transpose(2, 0, 1), degree)
        p, flux = points.facet_values(traces.mT), points.facet_values(fluxes.transpose(1, 0, 2))
        for i, (u, q) in enumerate(self._known(points, scattered), self.size):
            p[i] += u
            flux[i] += (q * points.normal).sum(axis=0)
        return p, flux

    def grams(
        self, points: Iterator[Points], pair: Callable[[Points], tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """Return the (media, members, members) integrals of a conj(b), for values a and b. Collective."""
        sums = np.zeros((len(self.on_mesh.materials.speeds), self.count, self.count), dtype=complex)
        with parallel.together(self.on_mesh.comm):
            for each in points:
                a, b = pair(each)
                sums[self.medium(each)] += (a * each.dx).reshape(self.count, -1) @ b.reshape(
                    self.count, -1
                ).conj().T
        return parallel.total(self.on_mesh.comm, sums)

    def _known(self, points: Points, scattered: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        density = self.on_mesh.materials.medium_at(points)[0]
        for sample in self.model.samples:
            u, gradient = known_sum(sample.singular if scattered else sample.known, points)
            yield u, -gradient / density
