"""The true errors are measured in the documented norm."""

import math

import cases
import known_cases
import pytest

pytestmark = pytest.mark.many_steps
coarse_on_purpose = pytest.mark.filterwarnings("ignore::hdg_helmholtz.AccuracyWarning")


@coarse_on_purpose
@pytest.mark.parametrize(("degree", "n", "true"), [(1, 64, 0.27), (2, 32, 0.16), (3, 32, 0.0091)])
def test_the_relative_error_is_the_documented_norm(degree, n, true):
    """The values come from NGSolve."""
    _, errors = cases.errors_of(*known_cases.plane_wave(2, 8 * 2**0.5, n), degree)
    assert errors.relative == pytest.approx(true, rel=0.035)


def test_the_true_error_includes_a_bump_between_the_quadrature_points():
    """The gradient of a Gaussian of height 1 has the squared norm pi, and the wave's is 2 omega^2."""
    _, errors = cases.errors_of(*known_cases.narrow_source(2, 1, 2e-3, 6), 2)
    assert errors.relative == pytest.approx((1 + 8 * math.pi) ** -0.5, rel=0.01)
