"""A solve at a resonance is refused, and one near it gets a warning."""

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg


def cavity(omega):
    return hdg.Problem(cases.box(2, 6), omega, source=lambda x: x[0], boundary=hdg.Neumann())


def test_an_exact_resonance_is_an_error():
    with pytest.raises(hdg.SolverError, match="resonance"):
        hdg.solve(cavity(np.pi), 8)


def test_near_resonance_warns():
    with pytest.warns(hdg.AccuracyWarning, match=r"resonance.*5e\+04"):
        hdg.solve(cavity(np.pi * (1 + 1e-5)), 4)
    assert hdg.solve(cavity(np.pi * 1.1), 4).degree == 4
