"""The error of each output, from a second solve of one degree more.

With a prime for the second solve, the squared error of each number is the sum of

    (d + rest)^2      its change from the first solve to the second, and what further degrees would add;
    (0.2 eta'.eta*)^2 a share of the second solve's unsigned error, in case the first term cancels by chance;
    resonance^2       what a mode that the mesh has misplaced may do to it;
    echo^2            waves that come back from the end of a PML;
    stretch^2         what follows from its dependence on the PML's stretch.

The first term comes from the fields themselves, so it serves any number of probes or directions at once.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hdg_helmholtz import arithmetic, parallel
from hdg_helmholtz.arithmetic import quotients, ratio
from hdg_helmholtz.discretization.loads import Loads
from hdg_helmholtz.discretization.operator import Solved
from hdg_helmholtz.estimation import blind_spots
from hdg_helmholtz.estimation.assessment import ECHO_NOISE, Assessment
from hdg_helmholtz.estimation.indicators import Estimate
from hdg_helmholtz.estimation.influence import Adjoints, Influence
from hdg_helmholtz.estimation.local import undamped_densities
from hdg_helmholtz.estimation.norms import mean_energy_densities
from hdg_helmholtz.estimation.oscillation import Oscillation
from hdg_helmholtz.estimation.readings import Readings
from hdg_helmholtz.estimation.second_solve import SecondSolve
from hdg_helmholtz.estimation.sensitivity import StretchDependence
from hdg_helmholtz.estimation.smoothness import kept_at_singularity
from hdg_helmholtz.geometry.points import volumes
from hdg_helmholtz.geometry.ridges import Vertices
from hdg_helmholtz.timing import stage

# The sum of eta_K eta*_K has no signs, so it is several times the error. This share of it is counted.
UNSIGNED = 0.2
SINGULAR_REST = 0.35  # One degree more leaves this share of an error only at singularities.


@dataclass(frozen=True, eq=False)
class Shares:
    """Each cell's unsigned share in the relative errors of the outputs.

    Attributes:
        first, second: (adjoints, cells), for the two solves. The second has its discount already.
        stubborn: The part of the first that comes from narrow data, media and shapes.
        of_data, data: The part of that which comes from data alone, and their squared error in the field.
        energy: The field's mean energy density.
    """

    first: np.ndarray
    second: np.ndarray
    stubborn: np.ndarray
    of_data: np.ndarray
    data: np.ndarray
    energy: np.ndarray


def shares_of_cells(
    first: Estimate, second: Estimate, adjoints: Adjoints, loads: Loads | None = None
) -> Shares:
    """Weight the indicators and the oscillation by the adjoint solutions. Collective.

    Args:
        loads: Those of the second solve, if they are at hand.
    """
    on_mesh = second.solution.problem.on_mesh
    with stage("assess"):
        missed = Oscillation.of(on_mesh, second.solution.cell_degrees, loads)
        energy = mean_energy_densities(first.solution)
        own = undamped_densities(on_mesh, energy)
        theirs = np.array([undamped_densities(on_mesh, each) for each in adjoints.energy])
    # Data and walls are integrated exactly, so their errors act only on the error of the adjoint solution.
    narrow = np.maximum(np.sqrt(missed.data + missed.walls * own) - second.plain, 0)
    of_walls = np.sqrt(missed.walls * theirs)
    of_model = UNSIGNED * np.sqrt(missed.model * own * theirs * volumes(on_mesh.cells))
    # A PML's full errors steer refinement only. For the verdict, the sensitivity guards against chance there.
    now = np.hypot(adjoints.eta_K * on_mesh.materials.stiffening(), of_walls)
    later = np.hypot(adjoints.rates * adjoints.eta_K, of_walls)
    stubborn = narrow * now + of_model
    return Shares(
        first.plain * now + stubborn,
        (UNSIGNED * second.eta_K + narrow) * later + of_model,
        stubborn,
        np.minimum(narrow, np.sqrt(missed.data)) * now,
        missed.data,
        energy,
    )


def assessed_outputs(
    first: Solved, estimate: Estimate, second: SecondSolve, influence: Influence, shares: Shares
) -> tuple[Assessment, Assessment | None]:
    """Add up the terms of each number's error. Collective.

    Returns:
        The assessment of the first solve. If singularities make most of its error, also that of the second:
        the rest then follows a known law, and is itself a good estimate.
    """
    on_mesh, comm = first.solution.problem.on_mesh, first.solution.problem.domain.comm
    readings = influence.readings
    rest = _rest(first, estimate, second, readings)
    better = readings.of(second.estimate) + rest
    scales = readings.scales(better)
    relative = partial(arithmetic.relative, scales=scales)

    def effect(traces: np.ndarray) -> np.ndarray:
        """Return the relative changes of the numbers, if the second solve's traces change by these."""
        solution = second.estimate.solution
        changed = second.operator.with_traces(solution.problem, second.loads, second.traces + traces)
        return relative(readings.of(changed) - readings.of(solution))

    seen = relative(better - readings.of(estimate))
    unsigned = parallel.total(comm, shares.second.sum(axis=1))[influence.adjoint] * influence.factors
    terms = [relative(unsigned)]
    norm = math.sqrt(comm.allreduce((shares.energy * volumes(on_mesh.cells)) @ ~on_mesh.materials.absorbing))
    echo, resonance, stretch = 0.0, None, StretchDependence()

    with stage("assess"):
        if mode := second.mode:
            assert mode.shape.hybrid is not None
            of_mode = effect(-mode.multiple * mode.shape.hybrid.traces)
            resonance = replace(blind_spots.resonance(mode, norm), share=float(of_mode.max()))
            terms.append(quotients(of_mode, of_mode.max()) * resonance.error)
        if second.stretch_change is not None:
            amplification, returning = relative(readings.typical), blind_spots.echo(estimate, norm)
            of_echo = amplification * max(0, returning - ECHO_NOISE * ratio(estimate.eta, norm))
            sensitivity = effect(second.stretch_change)
            in_layers = parallel.total(comm, shares.first @ on_mesh.materials.absorbing).max()
            stretch = StretchDependence(
                float(sensitivity.max()),
                float(seen.max()),
                float(in_layers),
                returning * float(amplification.max()),
            )
            terms += [of_echo, quotients(sensitivity, sensitivity.max()) * stretch.error]
            echo = float(of_echo.max())

    def with_others(term: np.ndarray) -> Assessment:
        errors = np.linalg.norm([term, *terms], axis=0)
        return Assessment(float(errors.max()), echo, resonance, stretch, tuple(readings.split(errors)))

    is_singular = relative(rest).max() > SINGULAR_REST * with_others(seen).error
    is_complete = second.stretch_change is None  # The rest leaves out the cells of a PML.
    return with_others(seen), with_others(relative(rest)) if is_singular and is_complete else None


def _rest(first: Solved, estimate: Estimate, second: SecondSolve, readings: Readings) -> np.ndarray:
    """Return how much the numbers would still change after the second solve, if the degrees rose for ever.

    The change between the two solves is the response to a load from each cell: the change of its flux, for
    the second solve's trace. If each degree leaves a share of the cell's error, the loads of all further
    degrees add up as a geometric series. At a singular edge, that is more than the first of them.
    """
    operator, size = first.operator, first.solution.layout.size
    with stage("assess"):
        unknown = (second.traces - second.loads.shift)[..., :size] * first.solution.layout.seen()
        before = operator.residuals(first.loads, unknown + first.loads.shift)
        loads = second.operator.residuals(second.loads, second.traces)[..., :size] - before
        kept = kept_shares(estimate, second.estimate)
        b = operator.system.summed(loads * (kept / (1 - kept))[:, None, None])
        (change,) = operator.linear.approximate(b[None])
    changed = operator.recover(first.solution.problem, first.loads, first.x + change)
    return readings.of(changed) - readings.numbers


def kept_shares(first: Estimate, second: Estimate) -> np.ndarray:
    """Return the share of each cell's squared error that one degree more has left. Collective.

    The loads of neighbours cancel in part, so all cells around the worst vertex take the same share. Those of
    a PML take none, since their loads hold the change of the stretch.
    """
    on_mesh = first.solution.problem.on_mesh
    vertices, physical = Vertices(on_mesh.cells), ~on_mesh.materials.absorbing
    before, after = (vertices.sums((physical * each.plain**2)[:, None]) for each in (first, second))
    worst = np.arange(len(before)), before.argmax(axis=1)
    # At a singularity eta falls more slowly than the error does.
    most = kept_at_singularity(first.solution.cell_degrees.of_cells, blind_spots.singular_exponents(on_mesh))
    return physical * np.minimum(quotients(after[worst], before[worst]), most)
