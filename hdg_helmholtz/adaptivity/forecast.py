"""A prediction of each cell's error after more refinement, without another solve."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from hdg_helmholtz.arithmetic import quotients
from hdg_helmholtz.discretization.cost import work
from hdg_helmholtz.estimation.blind_spots import singular_exponents
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.influence import Adjoints
from hdg_helmholtz.estimation.local import LocalErrors
from hdg_helmholtz.estimation.output_errors import Shares
from hdg_helmholtz.estimation.sensitivity import FAULT
from hdg_helmholtz.estimation.smoothness import decay_rates, kept_at_singularity, singular_places
from hdg_helmholtz.model.on_mesh import ProblemOnMesh

CAUTION = 0.9  # The error at a singularity is taken to fall with this share of its exponent.
# A child beside one that holds a singularity errs as if its size were halved, and this is its rate of decay.
BESIDE_SINGULARITY, RATE_BESIDE_SINGULARITY = 0.5, 0.4
SINGULAR_DEGREE = 4  # At a singularity, splitting gains more than a degree beyond this, for the same work.
NEW_CELLS = 2  # Splitting a cell adds so many, with those that conformity takes.
LOWEST_DEGREE = 2  # Children may lose degrees down to this. At degree 1, too little is known of a cell.


@dataclass(frozen=True, eq=False)
class Forecast:
    """What is known of each cell of a mesh that is being refined.

    Attributes:
        squares: Its squared error, or its share in an output's error, which falls alike.
        general, in_layer: Whether it needs quadrature, which makes high degrees dear, and is in a PML.
        rates: Where it is smooth, one degree more multiplies `squares` by the square of this.
        singular: (cells, dim + 1, dim + 1). The diagonal marks the vertices at which the field is singular,
            and the rest the edges along which it is.
        exponents: The power of r that the field has there.
    """

    squares: np.ndarray
    degrees: np.ndarray
    general: np.ndarray
    in_layer: np.ndarray
    rates: np.ndarray
    singular: np.ndarray
    exponents: np.ndarray

    @classmethod
    def of(cls, estimate: Estimate, squares: np.ndarray, energy: np.ndarray, rates: np.ndarray) -> Self:
        """Return the forecast for a field with these energy densities and rates of decay. Collective."""
        on_mesh = estimate.solution.problem.on_mesh
        return replace(
            cls.for_splitting(on_mesh, squares, estimate.solution.cell_degrees.of_cells),
            rates=rates,
            singular=singular_places(estimate, energy, rates),
            exponents=CAUTION * singular_exponents(on_mesh),
        )

    @classmethod
    def of_field(cls, estimate: Estimate, local: LocalErrors) -> Self:
        """Return the forecast for the error of the field itself. Collective."""
        rates = decay_rates([estimate], local.of_known)
        return cls.of(estimate, local.squares, local.energy, rates).with_stubborn(local.stubborn)

    @classmethod
    def of_outputs(cls, estimate: Estimate, shares: Shares, adjoints: Adjoints) -> Self:
        """A cell's share is the product of two errors, so it falls by the product of their rates."""
        # What a PML reflects counts as a fault would, since it must not be able to hide one.
        in_layer = estimate.solution.problem.on_mesh.materials.absorbing
        squares = np.where(in_layer, FAULT, 1) * np.linalg.norm(shares.first, axis=0)
        forecast = cls.of(estimate, squares, shares.energy, decay_rates([estimate]))
        forecast = replace(forecast, rates=np.sqrt(forecast.rates * adjoints.rates))
        return forecast.with_stubborn(np.linalg.norm(shares.stubborn, axis=0))

    @classmethod
    def for_splitting(cls, on_mesh: ProblemOnMesh, squares: np.ndarray, degrees: np.ndarray) -> Self:
        """Return the forecast for smooth errors that no degree reduces."""
        count, corners = on_mesh.cells.exterior.shape
        nowhere = np.zeros((count, corners, corners), dtype=bool)
        general, in_layer = on_mesh.materials.general, on_mesh.materials.absorbing
        return cls(squares, degrees, general, in_layer, np.ones(count), nowhere, np.ones(count))

    @classmethod
    def merged(cls, forecasts: Sequence[Self]) -> Self:
        """Return the forecast for the sum of several errors on one mesh."""
        squares = np.sum([each.squares for each in forecasts], axis=0)
        rates = quotients(np.sum([each.squares * each.rates for each in forecasts], axis=0), squares)
        singular = np.any([each.singular for each in forecasts], axis=0)
        return replace(
            forecasts[0], squares=squares, rates=np.where(squares > 0, rates, 1), singular=singular
        )

    @property
    def dim(self) -> int:
        return self.singular.shape[1] - 1

    @property
    def touching(self) -> np.ndarray:
        """The mask of the cells that touch a singularity."""
        return self.singular.any(axis=(1, 2))

    def work(self, more: np.ndarray | int = 0) -> np.ndarray:
        """Return the work of each cell, or that at so many degrees more."""
        return work(self.dim, self.degrees + more, self.general)

    def with_stubborn(self, stubborn: np.ndarray) -> Self:
        """Return the forecast in which no degree helps the cells whose squares are mostly these."""
        return replace(self, rates=np.where(2 * stubborn > self.squares, 1, self.rates))

    def prefers_degree(self) -> np.ndarray:
        """Return the mask of the cells whose error falls faster with the work by degrees than by splits."""
        by_degree = np.log(self._kept_by_degree(self.degrees)) / np.log(self.work(1) / self.work())
        by_split = np.log(self._kept_by_split()) / np.log(1 + NEW_CELLS)
        prefers = np.where(self.touching, self.degrees < SINGULAR_DEGREE, by_degree < by_split)
        return prefers & (self.rates < 1)

    def next_step(self, raising: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how much each cell's squares would fall, and its work rise, by a degree or else a split."""
        kept = np.where(raising, self._kept_by_degree(self.degrees), self._kept_by_split())
        return self.squares * (1 - kept), np.where(
            raising, self.work(1) - self.work(), NEW_CELLS * self.work()
        )

    def raised(self, cells: np.ndarray) -> Self:
        """Return the forecast after one degree more in the cells of a mask."""
        kept = np.where(cells, self._kept_by_degree(self.degrees), 1)
        return replace(self, squares=kept * self.squares, degrees=self.degrees + cells)

    def lowered(self, cells: np.ndarray, least_gain: float) -> Self:
        """Take those degrees from the cells of a mask that gain less than this for each unit of work.

        A PML keeps its degrees, since it must be resolved to damp at all.
        """
        squares, less, cells = self.squares, np.zeros_like(self.degrees), cells & ~self.in_layer
        while (cells := cells & (self.degrees - less > LOWEST_DEGREE)).any():
            before = squares / self._kept_by_degree(self.degrees - less - 1)
            cells &= before - squares < least_gain * (self.work(-less) - self.work(-less - 1))
            squares, less = np.where(cells, before, squares), less + cells
        return replace(self, squares=squares, degrees=self.degrees - less)

    def inherited(self, parents: np.ndarray, inside: np.ndarray) -> Self:
        """Return the forecast for children, whose vertices have these barycentric coordinates in the parents.

        The children at a singularity share nearly all of their parent's error. The others are smooth.
        """
        old = type(self)(*(getattr(self, each.name)[parents] for each in fields(self)))
        # A vertex or an edge of a child is singular if it lies within a singular one of its parent.
        spanned = (inside[:, :, None] + inside[:, None]) > 0
        new = replace(old, singular=~((spanned @ ~old.singular[:, None]) & spanned).any(axis=3))
        touching, beside = new.touching, old.touching & ~new.touching

        share = np.abs(np.linalg.det(inside))
        size, heirs = share ** (1 / self.dim), np.bincount(parents, touching, len(self.squares))[parents]
        smooth = share * np.where(beside, BESIDE_SINGULARITY, size) ** (2 * old.degrees + 2)
        kept = np.where(touching, size ** (2 * old.exponents) / np.maximum(heirs, 1), smooth)
        rates = np.where(touching | (old.rates == 1), old.rates, old.rates * size)
        return replace(
            new, squares=kept * old.squares, rates=np.where(beside, RATE_BESIDE_SINGULARITY, rates)
        )

    def _kept_by_degree(self, degrees: np.ndarray) -> np.ndarray:
        """Return the share of each cell's squares that is left if it goes from these degrees to the next."""
        algebraic = kept_at_singularity(degrees, self.exponents)
        return np.where(self.touching, algebraic, np.minimum(self.rates**2, algebraic))

    def _kept_by_split(self) -> np.ndarray:
        return 2 ** (-2 * np.where(self.touching, self.exponents, self.degrees + 1) / self.dim)
