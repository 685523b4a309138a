"""Pictures show the right values."""

import cases
import numpy as np
import pytest
from matplotlib.image import imread
from solved_cases import cubic, with_degrees

import hdg_helmholtz as hdg


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.many_steps
def test_a_picture_shows_the_field(dim, folder):
    estimate, exact = cubic(dim)
    picture = hdg.plots.field(estimate, folder / "field.png", plane=("z", 0.3))
    pixels = picture.axes[0].images[0].get_array()
    y, x = (np.indices(pixels.shape).reshape(2, -1) + 0.5) / len(pixels)
    assert np.abs(pixels.ravel() - exact.u(np.array([x, y, 0.3 + 0 * x])).real).max() < 1e-11
    assert imread(folder / "field.png").std() > 0.05
    assert picture._repr_png_().startswith(b"\x89PNG")


@pytest.mark.many_steps
def test_a_picture_shows_the_degrees():
    estimate, _ = with_degrees(2)
    picture = hdg.plots.field(estimate, show=["real", "degree"])
    pixels = picture.axes[1].images[0].get_array()
    assert (pixels[:, 0].min(), pixels[:, -1].max()) == (3, 5)
    assert "degrees 3 to 5" in picture.get_suptitle()


@pytest.mark.many_steps
def test_a_map_is_in_decibels_through_the_source_and_says_if_it_has_not_converged():
    source, air = hdg.PointSource([0.3, 0.4, 0.2], volume_velocity=1e-3), hdg.Medium(speed=343, density=1.2)
    problem = hdg.Problem(cases.box(3, 1), frequency=300, media=air, source=source, boundary=hdg.Robin())
    result = hdg.solve_to_tolerance(problem, 1e-6, degree=1, max_cells=10)
    picture = hdg.plots.field(result, show="level")
    assert "cut at z = 0.2 m\nNOT CONVERGED" in picture.get_suptitle()
    pixels = picture.axes[0].images[0].get_array()
    corner = [1 - 0.5 / len(pixels), 0.5 / len(pixels), 0.2]
    assert pixels[0, -1] == pytest.approx(hdg.sound_pressure_level(hdg.probe(result, corner)))
    assert picture.axes[0].get_xlabel() == "x (m)"
    assert picture.axes[0].lines[0].get_xydata().tolist() == [[0.3, 0.4]]
