"""An output's adjoint solution predicts how the output changes, as two more solves find it."""

import cases
import numpy as np
import pytest
from cases import at

import hdg_helmholtz as hdg
from hdg_helmholtz.discretization.loads import loads_of
from hdg_helmholtz.discretization.options import Options
from hdg_helmholtz.discretization.solver import Solver
from hdg_helmholtz.model.problem import undriven
from hdg_helmholtz.outputs.directivity import DirectivityIndex
from hdg_helmholtz.outputs.far_field import FarField
from hdg_helmholtz.outputs.power import Power
from hdg_helmholtz.outputs.probes import Probes
from hdg_helmholtz.outputs.transmission import TransmissionLoss
from hdg_helmholtz.results.snapshot import as_snapshot

DEGREE, STEP = 3, 1e-4
INLET, OUTLET = at(0, 0), at(0, 2)


def disturbance(x):
    return (1 + 2j * x[1]) * np.maximum(1.2 - np.hypot(x[0], x[1]), 0) ** 4


def duct(dim):
    """It has a lossy slab, a point source and an inlet of given pressure, so that every load takes part."""
    slab = hdg.Medium(lambda x: abs(x[0] - 1) < 0.25, speed=1 + 0.1j, density=3)
    return hdg.Problem(
        cases.block([0] * dim, [2, 0.2, 0.2][:dim], [8, 1, 1][:dim]),
        2.0,
        media=[slab, hdg.Medium(speed=1, density=1.5)],
        source=[hdg.PointSource([0.6, 0.1, 0.1][:dim], 0.01)],
        boundary=[hdg.Dirichlet(INLET, 1), hdg.Robin(OUTLET), hdg.Neumann()],
    )


def scatterer(_):
    """Its cells are curved, and a PML surrounds it."""
    return hdg.Problem(
        hdg.shapes.annulus([0.5, 1.3, 2], size=0.4),
        3.0,
        media=hdg.Medium(speed=1, density=2),
        source=[],
        boundary=hdg.Robin("inner", impedance=4),
        incident=hdg.PlaneWave((1, 2)),
        pml=hdg.PML(2, "radial"),
    )


def baffled(_):
    """A body of revolution with a mirror and a grown layer."""
    piston = hdg.Neumann(lambda x: at(1, 0)(x) & (x[0] < 0.6), velocity=1)
    boundary = [piston, hdg.Neumann(lambda x: at(1, 0)(x) & (x[0] > 0.4)), hdg.Open()]
    return hdg.Problem(cases.box(2, 3, 0, 1.5), 3.0, source=[], boundary=boundary, axis="y")


@pytest.mark.parametrize(
    ("make", "dim", "output", "weights"),
    [
        (duct, 2, Probes([[1.7, 0.03], [0.5, 0.2], [1.0, 0.1]]), [1, 2j, -3]),
        (duct, 3, Probes([[1.7, 0.03, 0.11]]), [1j]),
        (duct, 2, Power(INLET), [2.0]),
        (duct, 3, Power(OUTLET), [1.0]),
        (duct, 2, TransmissionLoss(INLET, OUTLET), [1.0]),
        (duct, 3, TransmissionLoss(INLET, OUTLET), [-2.0]),
        (duct, 2, hdg.InputImpedance(INLET), [1 - 2j]),
        (duct, 2, hdg.ReflectionCoefficient(INLET), [1j]),
        (duct, 2, hdg.AbsorptionCoefficient(INLET), [2.0]),
        (scatterer, 2, Power("inner"), [1.0]),
        (scatterer, 2, FarField([[1, 0], [-1, 3]]), [1, 1 - 2j]),
        (scatterer, 2, Probes([[0.9, 0.1], [1.35, 0], [-4, 3]]), [1, 2j, -3]),
        (baffled, 2, Probes([[0, 0.7], [1.51, 0.2], [3, 4]]), [1, 2j, -3]),
        (baffled, 2, FarField([[0, 1], [3, 1]]), [1, 1j]),
        (baffled, 2, DirectivityIndex([0, 1], 1), [1.0]),
    ],
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_the_adjoint_solution_gives_the_change_of_an_output(make, dim, output, weights):
    problem, weights = make(dim), np.array(weights)

    def value(strength):
        changed = problem.replace(source=[*problem.source, lambda x: strength * disturbance(x)])
        solution = operator.solved(changed).solution
        return weights @ output.compared(solution, as_snapshot(solution).pressure)

    with Solver(Options()) as solver:
        operator = solver.factor(problem, DEGREE)
        loads = output.adjoint_load(operator.solved(problem).solution, weights)
        adjoint = operator.recover(undriven(problem), loads, *operator.solve([loads]))
        found = (value(STEP) - value(-STEP)) / (2 * STEP)

    f = loads_of(undriven(problem).replace(source=disturbance).on_mesh, DEGREE).f
    predicted = cases.COMM.allreduce((f * adjoint.split_u.remainder()).sum())
    assert abs(found) > 1e-4
    assert (predicted if np.iscomplexobj(found) else predicted.real) == pytest.approx(found, rel=1e-6)
