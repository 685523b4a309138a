"""The error that `assess` states is near the true one."""

import cases
import known_cases
import pytest
from known_cases import AIR, WATER

import hdg_helmholtz as hdg

pytestmark = pytest.mark.many_steps
coarse_on_purpose = pytest.mark.filterwarnings("ignore::hdg_helmholtz.AccuracyWarning")


@coarse_on_purpose
@pytest.mark.parametrize(
    ("kind", "arguments", "degree"),
    [
        *(("plane_wave", (2, 8 * 2**0.5, n), p) for p, n in ((1, 16), (1, 64), (2, 32), (3, 16), (12, 8))),
        *(("plane_wave", (3, 1, n), p) for p, n in ((1, 3), (5, 1))),
        *(("l_shape", (1, 4), p) for p in (1, 6, 12)),
        ("layers", (2, AIR, WATER, 3, 8), 2),
        *(("cavity", (2, (2, 1), detuning, 4), 2) for detuning in (1e-2, 1e-4, 1e-6)),
        *(("narrow_source", (2, 1, width, 6), 3) for width in (1e-3, 1e-2, 5e-2)),
        ("narrow_source", (2, 1, 2e-2, 20), 1),
        ("point_source", (2, 2), 3),
    ],
    ids=str,
)
def test_assess(kind, arguments, degree):
    estimate, errors = cases.errors_of(*getattr(known_cases, kind)(*arguments), degree)
    assessed = hdg.assess(estimate)
    if errors.relative < 0.3:
        assert 1 / 1.5 < assessed / errors.relative < 1.5
    else:
        assert assessed > 0.1
