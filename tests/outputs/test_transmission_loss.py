"""The transmission loss agrees with its closed form."""

import numpy as np
import pytest
from acoustic_cases import IN_AIR, RHO, C, tube
from cases import at

import hdg_helmholtz as hdg


def test_transmission_loss_of_a_slab():
    slab = hdg.Medium(lambda x: abs(x[0] - 0.5) < 0.25, speed=C, density=5 * RHO)
    problem = tube(2, impedance=RHO * C)[0].replace(media=[slab, IN_AIR])
    expected = 10 * np.log10(1 + ((5 - 1 / 5) / 2 * np.sin(400 * np.pi / C)) ** 2)
    assert hdg.transmission_loss(hdg.solve(problem, 5), at(0, 0), at(0, 1)) == pytest.approx(expected)
    with pytest.warns(hdg.AccuracyWarning, match="reflects"):
        hdg.transmission_loss(hdg.solve(tube(2)[0], 3), at(0, 0), at(0, 1))
