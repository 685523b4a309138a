"""Probes give the field at points, and say where it means nothing."""

import cases
import numpy as np
import pytest
from solved_cases import POINTS, cubic, scattering

import hdg_helmholtz as hdg


@pytest.mark.parametrize("dim", [2, 3])
def test_probes(dim):
    estimate, exact = cubic(dim)
    x = np.vstack([POINTS, [0, 0, 0], [1, 1, 1], [0.5, 1, 0.5]])
    for field in estimate, estimate.nu, estimate.solution:
        assert hdg.probe(field, x[:, :dim]) == pytest.approx(exact.u(x.T), abs=1e-12)
    assert hdg.probe(estimate.solution.q, x[:, :dim]) == pytest.approx(-exact.grad_u(x.T)[:dim].T, abs=1e-11)
    assert hdg.probe(estimate, []).shape == (0,)


def test_probes_where_the_field_means_nothing():
    estimate = scattering()
    duct = hdg.Problem(
        cases.block([0, 0], [2, 1], [8, 2]), 2.0, boundary=hdg.Neumann(), pml=hdg.PML(lambda x: x[0] > 1)
    )
    with pytest.warns(hdg.AccuracyWarning, match="inside a PML"):
        hdg.probe(hdg.solve(duct, 6), [1.5, 0.5])
    with pytest.raises(hdg.InputError, match="infinite"):
        hdg.probe(estimate, [1.2, 0.3])
