"""The conditions on one mesh at one frequency: the facets that each holds, and its data there."""

from collections.abc import Sequence

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.geometry.domain import AXIS, BACK, Domain
from hdg_helmholtz.geometry.points import Points, facet_points
from hdg_helmholtz.geometry.sides import facing
from hdg_helmholtz.model.assignment import assign, describe, whereabouts
from hdg_helmholtz.model.conditions import (
    Condition,
    Dirichlet,
    Neumann,
    Open,
    Robin,
    Transfer,
    follows_medium,
    impedance_of,
)
from hdg_helmholtz.model.data import EvaluatedDatum
from hdg_helmholtz.model.fluids import Impedance
from hdg_helmholtz.model.materials import CONVENTION, Materials
from hdg_helmholtz.model.tables import FrequencyTable

RESISTANCE_ROUND_OFF = 1e-12  # A resistance is negative only beyond this share of the impedance.
# An impedance is doubted if it is below the first of these, as a share of rho c, and below the second as a
# number. Absorbers in air have more than a tenth of rho c; air behind water has less, but is 415 Pa s/m.
LOWEST_IMPEDANCE, HIGHEST_NORMALIZED = 0.1, 100
OPEN_PIPE = 5  # The end of a pipe has a small impedance, whose reactance is at least so many resistances.
DIMENSIONLESS = 10  # With a rho c below this, the problem is not in SI units, and no impedance is doubted.


def assigned(domain: Domain, conditions: Sequence[Condition], optional: np.ndarray) -> np.ndarray:
    """Return the index of each facet's condition, or -1. The facets of a mask may lack one. Collective."""
    cells, takes_none = domain.cells, domain.hidden_facets(BACK, AXIS)
    eligible = cells.exterior
    if domain.layer_keys:
        eligible = eligible | (cells.both_sides(domain.users_boundary().astype(float)) > 0)
    owner = np.where(takes_none, -1, assign(domain, conditions, eligible, optional | takes_none))
    for i, each in enumerate(conditions):
        if isinstance(each, Open) and (found := whereabouts(domain, (owner == i) & ~eligible)):
            raise InputError(
                f"{describe(each)} holds sides of facets inside the domain ({found}), but an open boundary "
                "must be the end of the mesh. Leave that group out."
            )
        if isinstance(each, Transfer) and (found := whereabouts(domain, (owner == i) & eligible)):
            raise InputError(
                f"{describe(each)} holds facets on the boundary ({found}), but it needs fluid on both sides. "
                "Mesh the space behind it, joined to the rest; or give the wall an impedance."
            )
    return owner


class Boundary:
    """The conditions on one mesh at one frequency. Construction is collective.

    Attributes:
        condition: (cells, dim + 1), the index of each facet's condition, or -1.
        dirichlet, robin, transfer: Masks of that shape.
        inner, walls: Both sides of the inner facets that have a condition; those and the exterior ones.
        open: The exterior Robin facets without an impedance, and the boundary of absorbing layers.
        relative: The conditions whose entry in `impedances` is a multiple of rho c.
    """

    def __init__(self, conditions: Sequence[Condition], materials: Materials) -> None:
        domain, hz = materials.domain, materials.frequency
        cells, self.materials = domain.cells, materials
        behind_layer = cells.exterior & materials.absorbing[:, None]
        self.condition = assigned(domain, conditions, behind_layer)

        self.values: dict[int, EvaluatedDatum] = {}
        self.velocities: dict[int, EvaluatedDatum] = {}
        self.impedances: dict[int, EvaluatedDatum] = {}
        with parallel.together(domain.comm):
            for i, condition in enumerate(conditions):
                self.values[i] = EvaluatedDatum(condition.value, hz, f"The value of {describe(condition)}")
                if isinstance(condition, Neumann):
                    self.velocities[i] = EvaluatedDatum(
                        condition.velocity, hz, f"The velocity of {describe(condition)}"
                    )
                if (impedance := impedance_of(condition)) is not None:
                    self.impedances[i] = EvaluatedDatum(
                        impedance, hz, f"The impedance of {describe(condition)}"
                    )

        self.dirichlet = self._holding([i for i, c in enumerate(conditions) if isinstance(c, Dirichlet)])
        self.robin = self._holding([i for i, c in enumerate(conditions) if isinstance(c, Robin)])
        self.transfer = self._holding([i for i, c in enumerate(conditions) if isinstance(c, Transfer)])
        self.inner = domain.inner_walls
        self.walls = cells.exterior | self.inner
        self.open = behind_layer | (self.robin & cells.exterior & ~self._holding(list(self.impedances)))
        self.relative = [i for i in self.impedances if follows_medium(conditions[i])]

        self._facing = np.ones(self.inner.shape)
        for i, condition in enumerate(conditions):
            if i in self.impedances and i not in self.relative and self._holds_facets(i):
                self._check_impedance(i, condition)
            plate = self.inner & (self.condition == i)
            if getattr(condition, "velocity", 0) != 0 and parallel.anywhere(domain.comm, plate):
                self._facing[plate] = facing(cells, plate, describe(condition))[plate]
        if materials.layers:
            with parallel.together(domain.comm):
                driven = any(
                    self.data(points).any() for points in facet_points(cells, 2, self.driven & behind_layer)
                )
            if parallel.anywhere(domain.comm, driven):
                warn(
                    "A boundary of the PML has a value or a velocity, which has no physical meaning there. "
                    "A driven wall must end before a PML or an open boundary."
                )

    def _holding(self, conditions: list[int]) -> np.ndarray:
        """Return the mask of the facets that have one of these conditions."""
        return np.isin(np.arange(len(self.values) + 1), conditions)[self.condition]

    def _holds_facets(self, condition: int) -> bool:
        """Tell whether any facet has this condition; one for all the rest may have none. Collective."""
        return parallel.anywhere(self.materials.domain.comm, self.condition == condition)

    def outlets(self) -> np.ndarray:
        """Return the mask of the facets through which waves leave the physical region. Collective."""
        cells = self.materials.domain.cells
        return cells.rim(~self.materials.absorbing) & (self.open | ~self.walls)

    @property
    def driven(self) -> np.ndarray:
        """The facets whose data are not zero."""
        fields = [*self.values.items(), *self.velocities.items()]
        return self._holding([i for i, field in fields if not field.vanishes])

    @property
    def varies(self) -> bool:
        """Whether any data are functions of position."""
        return any(field.varies for field in (*self.values.values(), *self.velocities.values()))

    @property
    def graded(self) -> np.ndarray:
        """The facets whose impedance is a function of position."""
        return self._holding([i for i, field in self.impedances.items() if field.varies])

    def data(self, points: Points) -> np.ndarray:
        """Return u_D on Dirichlet facets and g on the others, as they were given."""
        data = np.zeros(points.shape, dtype=complex)
        for i, field in self.values.items():
            rows = self._rows(points, i)
            data[rows] += field(points, rows)
        for i, field in self.velocities.items():
            rows = self._rows(points, i)
            signs = self._facing[points.index[rows], points.rule.facet, None]
            data[rows] -= 1j * self.materials.omega * signs * field(points, rows, signs)
        return data

    def admittance(self, points: Points) -> np.ndarray:
        """Return i omega / Z on Robin and Transfer facets, else 0. A layer stretches it with the wall."""
        density, wavenumber = self.materials.medium_at(points)
        admittance = np.broadcast_to(1j * wavenumber / density, points.shape).copy()
        for i in self.impedances:
            rows = self._rows(points, i)
            numerator = admittance[rows] if i in self.relative else 1j * self.materials.omega
            admittance[rows] = numerator / self._impedance(points, i)
        own = points.index, points.rule.facet
        admittance[~(self.robin[own] | self.transfer[own])] = 0
        return admittance * self.materials.measure_factor(points)

    def _impedance(self, points: Points, condition: int) -> np.ndarray:
        """Return Z on those of the points' facets that have this condition."""
        field = self.impedances[condition]
        if not (impedance := field(points, self._rows(points, condition))).all():
            raise InputError(
                f"{field.name} is zero. Make a wall pressure-release (Dirichlet), or leave a screen out."
            )
        return impedance

    def _rows(self, points: Points, condition: int) -> np.ndarray:
        """Return the rows of the points whose facets have this condition."""
        return np.flatnonzero(self.condition[points.index, points.rule.facet] == condition)

    def _check_impedance(self, condition: int, posed: Condition) -> None:
        """Warn of an impedance that adds energy, or that seems to be in other units. Collective."""
        materials, name = self.materials, self.impedances[condition].name
        cells, table = materials.domain.cells, getattr(given := impedance_of(posed), "function", None)
        active, plausible = False, isinstance(posed, Transfer) or isinstance(given, Impedance)
        with parallel.together(cells.comm):
            for points in facet_points(cells, 2, self.condition == condition):
                impedance = self._impedance(points, condition)
                rho_c = materials.characteristic_impedance(points)
                active |= bool((impedance.real < -RESISTANCE_ROUND_OFF * abs(impedance)).any())
                if isinstance(table, FrequencyTable):  # One frequency says too little of a table's unit.
                    impedance = np.array(sorted(table.values, key=abs)[len(table.values) // 2])
                plausible |= bool(_is_plausible(impedance, abs(rho_c)).any())
        if parallel.anywhere(cells.comm, active):
            warn(f"{name} has a negative real part, so the wall adds energy. {CONVENTION}")
        if not parallel.anywhere(cells.comm, plausible):
            warn(
                f"{name} is far below rho c of its medium, so the wall acts almost like an opening. An "
                "impedance is in Pa s/m, and air has about 415. Multiply a normalized impedance by rho c, "
                'and give an absorption coefficient as `absorption`, with type = "absorber" in a case file.'
            )

    def same_operator(self, other: "Boundary") -> bool:
        """Tell whether, on this rank, the two boundaries differ in their data alone."""
        masks = [(self.dirichlet, other.dirichlet), (self.robin, other.robin), (self.inner, other.inner)]
        masks += [(self.condition == i, other.condition == i) for i in self.impedances]
        kinds = [(each.impedances, each.relative) for each in (self, other)]
        return kinds[0] == kinds[1] and all(np.array_equal(*pair) for pair in masks)


def _is_plausible(impedance: np.ndarray, rho_c: np.ndarray) -> np.ndarray:
    """Tell an impedance in the medium's units from a normalized one or an absorption coefficient."""
    looks_normalized = (abs(impedance) < LOWEST_IMPEDANCE * rho_c) & (abs(impedance) < HIGHEST_NORMALIZED)
    like_an_open_pipe = impedance.imag > OPEN_PIPE * abs(impedance.real)
    return ~looks_normalized | like_an_open_pipe | (rho_c < DIMENSIONLESS)
