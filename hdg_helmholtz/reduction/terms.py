"""The operator of a band, as a sum of fixed matrices times scalar functions of the frequency.

With q eliminated, a cell's matrix is S = K / rho - kappa M, if tau goes as one over rho. So with a prime for
the ratio to the value at the centre of the band, where S, M and the walls' matrices C are taken,

    A = sum over media of S / rho' + (1 / rho' - kappa') kappa M  +  sum over walls of (omega' / Z') C.

Media and walls whose data do not depend on the frequency share one term of each kind.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from hdg_helmholtz import parallel
from hdg_helmholtz.discretization.condensation import Condensed
from hdg_helmholtz.discretization.degrees import Degrees
from hdg_helmholtz.discretization.layout import TraceLayout
from hdg_helmholtz.discretization.long_waves import EPSILON
from hdg_helmholtz.discretization.operator import CellOperator
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.stabilization import stabilization
from hdg_helmholtz.discretization.walls import Walls
from hdg_helmholtz.model.conditions import follows_medium, impedance_of
from hdg_helmholtz.model.data import PerFrequency
from hdg_helmholtz.model.problem import Problem, media_of
from hdg_helmholtz.reduction.band import Band
from hdg_helmholtz.reduction.vectors import CellVectors

AGREEMENT = 1e-10  # The terms' product may differ from that of the forms by this share, for round-off.

# The entries on which some walls act, and what gives those of their product with a block.
type WallProduct = tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]


class Terms:
    """Construction and products are collective.

    Args:
        operator: That at the centre of the band, from a solver that keeps the cells' matrices.

    Attributes:
        media: One of each group of media. The terms are each group's S, each group's M, and the walls.
        group_of_cell: The number of each cell's group.
        round_off: What it does to a constant pressure at the centre, relatively. It grows as 1 / omega^2.
    """

    def __init__(self, band: Band, operator: CellOperator) -> None:
        self.band, self.tau, self.options = band, operator.condensed.tau, operator.options
        self.vectors = CellVectors(operator.condensed.layout, operator.condensed.kept_matrices())
        problem, on_mesh = band.problem, band.problem.on_mesh

        # The first coefficient of u and of a side's trace is that of a constant.
        sums, dim = np.zeros(2), on_mesh.cells.dim
        for run in self.vectors.runs:
            of_side = run.matrices.S[run.shapes, run.size, run.size]
            mass = run.matrices.mass[run.shapes, 0, 0]
            sums += dim * (dim + 1) * abs(of_side).sum(), abs(mass).sum()
        self.round_off = EPSILON * np.divide(*parallel.total(band.comm, sums))

        steady = [not _any_varies(medium.speed, medium.density) for medium in media_of(problem)]
        leaders = [steady.index(True) if is_steady else i for i, is_steady in enumerate(steady)]
        self.media, groups = np.unique(leaders, return_inverse=True)
        self.group_of_cell = groups[on_mesh.materials.medium]

        boundary, self._walls, self._wall_products = on_mesh.boundary, [], []
        for left, product in (
            (boundary.robin, self._robin_product),
            (boundary.transfer, self._transfer_product),
        ):
            for condition, medium, mask in _kinds_of_wall(problem, steady):
                if parallel.anywhere(band.comm, own := mask & left):
                    self._walls.append((condition, medium))
                    self._wall_products.append(product(operator.walls, own))
                    left = left & ~own

    def factors(self, values: np.ndarray) -> np.ndarray:
        """Return the (frequencies, terms) factors."""
        ratios = self.band.ratios(values)
        of_S, walls = 1 / ratios.density[:, self.media], []
        for condition, medium in self._walls:
            of_medium = 1 if medium is None else ratios.impedance[:, medium]
            own = 1 if condition is None else ratios.wall_impedance[:, condition]
            walls.append(ratios.omega / (own * of_medium))
        return np.column_stack([of_S, of_S - ratios.kappa[:, self.media], *walls])

    def applied(self, block: np.ndarray) -> Iterator[tuple[slice | np.ndarray, np.ndarray]]:
        """Yield each term's product with a block of vectors: the entries where it acts, and their values."""
        for product in self.vectors.times_S(block), self.vectors.times_mass(block):
            rows = slice(len(product))
            if len(self.media) == 1:
                yield rows, product
            else:
                groups = self.group_of_cell[self.vectors.cell[rows], None]
                yield from ((rows, product * (groups == group)) for group in range(len(self.media)))
        for walls, times_matrix in self._wall_products:
            yield walls, times_matrix(block)

    def subtract_product(self, result: np.ndarray, block: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Take from a result the operator times a block, with a frequency for each column."""
        for (rows, product), factor in zip(self.applied(block), self.factors(values).T):
            result[rows] -= product * factor
        return result

    def _trace_entries(self) -> np.ndarray:
        """Return each coefficient's place in a vector, in the shape of a trace; or 0 if it has none."""
        entries = np.zeros(self.vectors.layout.shape, dtype=int)
        entries.ravel()[self.vectors.trace_places] = np.arange(self.vectors.traces.start, self.vectors.size)
        return entries

    def _transfer_product(self, walls: Walls, where: np.ndarray) -> WallProduct:
        entries = self._trace_entries()[walls.transfer]
        chosen = (entries > 0) & where[walls.transfer, None]
        return entries[chosen], lambda block: walls.through_transfers(block[entries])[chosen]

    def _robin_product(self, walls: Walls, where: np.ndarray) -> WallProduct:
        entries = self._trace_entries()
        rows, matrices = [np.zeros(0, dtype=int)], [sparse.csr_array((0, 0), dtype=complex)]
        for block in walls.blocks:
            if count := (own := where[block.cells, block.facet]).sum():
                rows.append(entries[block.cells[own], block.facet, : block.matrices.shape[1]].ravel())
                matrices.append(
                    sparse.bsr_array((block.matrices[own], np.arange(count), np.arange(count + 1)))
                )
        places, matrix = np.concatenate(rows), sparse.block_diag(matrices, format="csr")
        return places, lambda block: matrix @ block[places]


def _kinds_of_wall(
    problem: Problem, steady: list[bool]
) -> Iterator[tuple[int | None, int | None, np.ndarray]]:
    """Yield the condition and the medium whose impedances some facets follow, if no earlier ones do."""
    boundary, unsteady = problem.on_mesh.boundary, [i for i, is_steady in enumerate(steady) if not is_steady]
    varying = [i for i, each in enumerate(problem.boundary) if _any_varies(impedance_of(each))]
    relative = np.isin(
        boundary.condition, [i for i, each in enumerate(problem.boundary) if follows_medium(each)]
    )
    for condition in *varying, None:
        own = np.full_like(relative, True) if condition is None else boundary.condition == condition
        for medium in unsteady:
            yield condition, medium, own & relative & (boundary.materials.medium == medium)[:, None]
        yield condition, None, own


def splits_into_terms(band: Band) -> bool:
    """Tell whether the forms are symmetric, and depend on the frequency as the terms assume. Collective.

    Those of the paper do. An edited form may not, so this tries it, at degree 1 and at the ends of the band.
    """
    layout = TraceLayout(Degrees(band.problem.domain.cells, 1), band.problem.on_mesh.boundary.inner)
    materials = band.problem.on_mesh.materials
    tau = stabilization(materials, "upwind", layout.degrees)

    def operator_at(value: float) -> CellOperator:
        problem, density = band.at(value), band.ratios(np.array([value])).density[0, materials.medium]
        condensed = Condensed(
            problem.on_mesh.materials, layout, tau / density, 0 * tau != 0, keeps_matrices=True
        )
        return CellOperator(problem, Options(), condensed, Walls(problem.on_mesh.boundary, layout))

    terms = Terms(band, centre := operator_at(band.centre))
    x, agree = np.cos(np.arange(terms.vectors.size) ** 2.0)[:, None], []
    for value in band.values[[0, -1]].tolist():
        there = operator_at(value)
        vectors, walls = CellVectors(layout, there.condensed.kept_matrices()), layout.zeros()
        there.walls.added_to(walls, vectors.unpacked(x[:, 0] + 0j)[2])
        product = vectors.times_S(x) + vectors.packed(None, walls)[:, None]
        size = parallel.norm(band.comm, product)
        agree.append(
            parallel.norm(band.comm, terms.subtract_product(product, x, np.array([value])))
            <= AGREEMENT * size
        )
    return all(agree) and centre.condensed.symmetric and centre.walls.symmetric


def _any_varies(*data: object) -> bool:
    return any(isinstance(datum, PerFrequency) for datum in data)
