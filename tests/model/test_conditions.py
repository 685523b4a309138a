"""An impedance may come from a table, and one that looks normalized gets a warning."""

import cases
import pytest
from acoustic_cases import tube
from cases import at
from known_cases import AIR, WATER

import hdg_helmholtz as hdg

COMM = cases.COMM


def test_an_impedance_table(folder):
    if COMM.rank == 0:
        (folder / "z.csv").write_text("frequency,real,imag\n300,600,200\n500,800,400\n")
    COMM.barrier()
    problem, exact = tube(2)
    wall = hdg.Robin(at(0, 1), impedance=hdg.PerFrequency.from_csv(folder / "z.csv"))
    problem = problem.replace(boundary=[problem.boundary[0], wall, hdg.Neumann()])
    assert cases.errors_of(problem, exact, 5)[1].relative < 1e-6
    with pytest.raises(hdg.InputError, match="500"):
        problem.replace(frequency=501)


@pytest.mark.parametrize("impedance", [0.15, 2.5 - 8j, lambda x: 1 + x[1], "table"])
def test_an_impedance_over_rho_c_gets_a_warning(impedance, folder):
    if impedance == "table":  # At this frequency its value alone would pass.
        (path := folder / f"z{COMM.rank}.csv").write_text("400,3,-150\n2000,2,-30\n8000,1.5,-7\n")
        impedance = hdg.PerFrequency.from_csv(path)
    problem = tube(1)[0]
    with pytest.warns(hdg.AccuracyWarning, match="Multiply a normalized impedance"):
        problem.replace(boundary=hdg.Robin(impedance=impedance))


@pytest.mark.parametrize(
    ("medium", "impedance"), [(AIR, 120), (AIR, 0.3 + 12j), (WATER, 415), ((1, 1), 0.05)]
)
def test_low_impedances_that_are_real_get_none(medium, impedance, recwarn):
    """A thin absorber, the end of a pipe, air behind water, and a problem without units."""
    media = hdg.Medium(speed=medium[0], density=medium[1])
    hdg.Problem(cases.box(2, 1), frequency=100, media=media, boundary=hdg.Robin(impedance=impedance))
    assert not recwarn
