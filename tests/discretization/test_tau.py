"""The accuracy hardly depends on the choice of tau."""

import cases
import numpy as np
import pytest


@pytest.mark.parametrize("tau", ["local", "upwind", 3.0, 2j])
def test_other_taus_are_about_as_accurate(tau):
    case = cases.plane_wave(cases.distorted(2, 8), np.pi)
    other, papers = (cases.errors_of(*case, 3, tau=value)[1].nu_l2 for value in (tau, "paper"))
    assert 1e-4 < abs(other / papers - 1) < 0.5
