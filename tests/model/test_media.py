"""Layered and graded media give their closed forms, at the right rate and in any units."""

import cases
import known_cases
import numpy as np
import pytest
from acoustic_cases import tube
from known_cases import AIR, FOAM, STEEL, WATER

import hdg_helmholtz as hdg

PAIRS = [(AIR, WATER), (WATER, AIR), (WATER, STEEL), (AIR, FOAM)]


def two_layers(pair):
    return lambda n, unit=1: known_cases.layers(2, *pair, 1.2, 4 * n, unit)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("make", [*map(two_layers, PAIRS), tube], ids=[*map(str, range(len(PAIRS))), "tube"])
def test_rate_and_units(make, degree):
    coarse, fine = (cases.errors_of(*make(n), degree)[1] for n in (4, 8))
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(degree + 2, abs=0.25)
    assert fine.relative < 0.1 ** (degree + 1)
    assert 0.4 < fine.effectivity < 0.8
    in_millimetres = cases.errors_of(*make(4, 1000), degree)[1]
    assert in_millimetres.relative == pytest.approx(coarse.relative, rel=1e-6)
    assert in_millimetres.effectivity == pytest.approx(coarse.effectivity, rel=1e-6)


def test_layers_in_3d():
    coarse, fine = (cases.errors_of(*known_cases.layers(3, AIR, WATER, 0.5, n), 2)[1] for n in (2, 4))
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(4, abs=0.3)
    assert fine.relative < 2e-3


def test_a_graded_medium():
    """With rho = exp(2 x) and c = 1, u = exp(x + i m x) has m^2 = omega^2 - 1."""
    rate = 1 + 1j * np.sqrt(24)
    exact = hdg.exact.Exact(
        lambda x: np.exp(rate * x[0]), lambda x: np.outer([rate, 0, 0], np.exp(rate * x[0]))
    )
    medium = hdg.Medium(speed=lambda x: 1 + 0 * x[0], density=lambda x: np.exp(2 * x[0]))
    robin = hdg.Robin(value=lambda x, n: exact.robin(5)(x, n) * np.exp(-2 * x[0]))
    coarse, fine = (
        cases.errors_of(hdg.Problem(cases.box(2, n), 5, media=medium, boundary=robin), exact, 2)[1]
        for n in (8, 16)
    )
    assert np.log2(coarse.nu_l2 / fine.nu_l2) == pytest.approx(4, abs=0.2)
    assert fine.relative < 3e-4
