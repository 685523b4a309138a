"""A feature far narrower than the cells is seen, in every datum that may be a function of position.

The right values come from one solve on a mesh that resolves the feature.
"""

import cases
import numpy as np
import pytest
from cases import at

import hdg_helmholtz as hdg

pytestmark = pytest.mark.many_steps
CENTRE, WIDTH, TOLERANCE = 0.33, 2e-3, 1e-2
POINTS = np.random.default_rng(0).uniform([0, 0.05], [1, 0.25], (100, 2))


def bump(x):
    return np.exp(-(((x[0] - CENTRE) / WIDTH) ** 2))


def duct(mesh, floor=None, **changes):
    """A wave enters at x = 0 and leaves at x = 1."""
    ends = [hdg.Robin(at(0, 0), 4j), hdg.Robin(at(0, 1))]
    return hdg.Problem(mesh, 2.0, boundary=[*ends, floor or hdg.Neumann(at(1, 0)), hdg.Neumann()], **changes)


def resolving_mesh():
    """Its cells shrink toward the feature and toward the floor."""
    mesh = cases.block([-1, 0], [1, 1], [40, 12])
    s, t = mesh.geometry.x[:, :2].T.copy()
    side = np.where(s < 0, CENTRE, 1 - CENTRE)
    mesh.geometry.x[:, 0] = CENTRE + side * np.sinh(6 * s) / np.sinh(6)
    mesh.geometry.x[:, 1] = 0.25 * np.sinh(5 * t) / np.sinh(5)
    return mesh


def absorber(x):
    return 1 / (1e-9 + 10 * bump(x))


FEATURES = {
    "source": {"source": lambda x: 100 * bump(x)},
    "Dirichlet value": {"floor": hdg.Dirichlet(at(1, 0), lambda x: 10 * bump(x))},
    "Neumann value": {"floor": hdg.Neumann(at(1, 0), lambda x, n: 30 * n[1] * bump(x))},
    "velocity": {"floor": hdg.Neumann(at(1, 0), velocity=lambda x: 15 * bump(x))},
    "Robin value": {"floor": hdg.Robin(at(1, 0), lambda x: 30 * bump(x))},
    "impedance": {"floor": hdg.Robin(at(1, 0), impedance=absorber)},
    "impedance per frequency": {"floor": hdg.Robin(at(1, 0), impedance=hdg.PerFrequency(lambda _: absorber))},
    "speed": {"media": hdg.Medium(speed=lambda x: (1 + 30 * bump(x)) ** -0.5, density=1)},
    "density": {"media": hdg.Medium(speed=1, density=lambda x: 1 + 30 * bump(x))},
    "light sheet": {
        "media": hdg.Medium(
            speed=lambda x: (1 + 30 * bump(x)) ** 0.5, density=lambda x: 1 / (1 + 30 * bump(x))
        ),
        "floor": hdg.Dirichlet(at(1, 0)),
    },
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if "media" in FEATURES[name] else ()) for name in FEATURES],
)
def test_a_narrow_feature_is_seen(name, monkeypatch):
    coarse = duct(cases.block([0, 0], [1, 0.25], [2, 1]), **FEATURES[name])
    right = hdg.probe(hdg.estimate(hdg.solve(duct(resolving_mesh(), **FEATURES[name]), 5)), POINTS)
    with monkeypatch.context() as patch:  # Without the feature, the field would miss the tolerance.
        patch.setitem(globals(), "bump", lambda x: 0 * x[0])
        assert cases.distance(hdg.probe(hdg.solve(coarse.replace(), 8), POINTS), right) > 2 * TOLERANCE
    result = hdg.solve_to_tolerance(coarse, TOLERANCE)
    assert result.converged
    assert cases.distance(hdg.probe(result, POINTS), right) < TOLERANCE


def test_one_solve_has_the_whole_strength_of_a_narrow_absorber():
    """A long wave passes a strip of total admittance Y with the factor 1 / (1 + Y / (2 H))."""
    for dim in 2, 3:
        floor = hdg.Robin(at(1, 0), impedance=lambda x: 1 / (1e-9 + bump(x)))
        problem = duct(cases.block([0] * dim, [1, 0.02, 0.2][:dim], [4, 1, 1][:dim]), floor)
        transmitted = hdg.probe(hdg.solve(problem, 3), [0.9, 0.01, 0.1][:dim])
        assert abs(transmitted) == pytest.approx(1 / (1 + WIDTH * np.sqrt(np.pi) / 0.04), rel=3e-3)


def test_a_narrow_dent_in_a_true_shape_counts_as_error():
    """The dent takes a fifth of the duct's height, and no node of the mesh lies in it."""

    def assessed(depth):
        floor = hdg.curve(
            cases.block([0, 0], [1, 0.25], [2, 1]), at(1, 0), lambda x: [x[0], depth * bump(x), x[2]]
        )
        return hdg.assess(hdg.estimate(hdg.solve(duct(floor), 5)))

    assert assessed(0) < 1e-5
    assert assessed(0.05) > 1e-2
