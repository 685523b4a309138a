"""Far fields and target strengths agree with series and published values."""

import cases
import known_cases
import numpy as np
import pytest
from acoustic_cases import tube

import hdg_helmholtz as hdg


@pytest.mark.parametrize("kind", ["hard", "soft", "fluid"])
def test_cylinders(kind):
    problem, exact = known_cases.scatterer(2, kind, 4.0)
    estimate, errors = cases.errors_of(problem, exact, 5)
    assert errors.relative < 1e-3
    angles = np.linspace(0, 2 * np.pi, 13)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    F = exact.far_field(angles)
    assert np.abs(hdg.far_field(estimate, directions) - F).max() < 1e-4 * np.abs(F).max()
    assert hdg.target_strength(estimate) == pytest.approx(20 * np.log10(abs(F[6])), abs=0.01)

    x = np.vstack([1.3 * directions.T, 0 * angles])
    assert hdg.probe(estimate, x.T) == pytest.approx(exact.u(x), abs=1e-3)
    assert hdg.probe(estimate, x.T, scattered=True) == pytest.approx(
        exact.u(x) - np.exp(-4j * x[0]), abs=1e-3
    )


def test_a_far_field_needs_an_enclosure():
    with pytest.raises(hdg.InputError, match="all around"):
        hdg.far_field(hdg.solve(tube(2)[0], 2), [1, 0])


@pytest.mark.slow
def test_a_rigid_sphere_on_straight_cells():
    domain = hdg.shapes.shell([0.01, 0.014, 0.02], size=0.01, order=1)
    for _ in range(4):
        domain = hdg.refine(domain, domain.facet_mask("inner").any(axis=1))
    problem = hdg.Problem(
        domain,
        frequency=12_000,
        media=hdg.Medium(speed=1477.3, density=1026.8),
        boundary=hdg.Neumann("inner"),
        incident=hdg.PlaneWave((0, 0, 1)),
        pml=hdg.PML(2, "radial", reflection=1e-4),
    )
    assert not domain.cells.curved.any()
    published = cases.reference("sphere_backscatter")[0]["rigid"]
    assert hdg.target_strength(hdg.solve(problem, 3)) == pytest.approx(published, abs=0.3)
