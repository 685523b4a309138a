"""The exact solutions obey laws that they were not derived from."""

import numpy as np
import pytest

import hdg_helmholtz as hdg


def test_the_series_obey_the_optical_theorem():
    angles, weights = np.pi * (np.arange(200) + 0.5) / 200, np.pi / 200
    F = hdg.exact.cylinder(3.0, 1, "fluid", speed=0.7, density=2).far_field
    extinction = -np.sqrt(8 * np.pi / 3) * (np.exp(-0.25j * np.pi) * F(0)[0]).real
    assert 2 * weights * (np.abs(F(angles)) ** 2).sum() == pytest.approx(extinction)
