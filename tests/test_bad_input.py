"""Each mistake gets, on every rank, an error that names its cause."""

import basix.ufl
import cases
import dolfinx
import numpy as np
import pytest
import ufl

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry import domain as domain_module

COMM = cases.COMM
AIR = hdg.Medium(speed=343, density=1.2)


def left(x):
    return np.isclose(x[0], 0)


def problem(omega=2.0, **changes):
    domain = hdg.Domain(cases.box(2, 4), boundaries={"inlet": left}, regions={"half": lambda x: x[0] < 0.5})
    return hdg.Problem(domain, omega, **({"boundary": hdg.Robin(value=1)} | changes))


def on_last_rank_only(x):
    if COMM.rank == COMM.size - 1:
        raise KeyError("mine")
    return x[0]


PROBLEMS = {
    "omega must be a positive": [{"omega": value} for value in (0, -1, np.nan, np.inf, 1j, "3", True)],
    "needs media": [{"omega": None, "frequency": 100}],
    "either omega or frequency": [{"omega": None}, {"frequency": 3, "media": AIR}],
    "no condition.*'inlet'": [{"boundary": []}, {"boundary": hdg.Dirichlet("inlet")}],
    "Did you mean 'inlet'": [{"boundary": [hdg.Dirichlet("Inlet"), hdg.Robin()]}],
    "both hold": [{"boundary": [hdg.Dirichlet("inlet"), hdg.Neumann(left), hdg.Robin()]}],
    "both claim": [{"boundary": [hdg.Neumann(), hdg.Robin()]}],
    "matches no": [{"boundary": [hdg.Dirichlet(lambda x: x[0] > 7), hdg.Robin()]}],
    "NaN or infinite": [
        {"source": lambda x: np.where(x[0] > 0.9, np.nan, 1)},
        {"boundary": hdg.Dirichlet(value=lambda x: np.inf + x[0])},
    ],
    "returned shape": [{"source": lambda x: x}, {"boundary": hdg.Robin(value=lambda x, n: n[:2])}],
    "raised KeyError": [
        {"source": on_last_rank_only},
        {"media": hdg.Medium(speed=lambda x: 1 + on_last_rank_only(x))},
        {"boundary": [hdg.Dirichlet(lambda x: on_last_rank_only(x) < 1e-9), hdg.Robin()]},
    ],
    "no medium": [{"media": hdg.Medium("half", speed=1)}],
    "positive real part": [{"media": hdg.Medium(speed=-1)}],
    "density": [{"media": hdg.Medium(speed=1), "boundary": hdg.Robin(impedance=400)}],
    "is zero": [{"boundary": hdg.Robin(impedance=0)}],
    "outside the mesh": [{"source": hdg.PointSource((2, 0.5))}],
    "radiates nothing": [{"source": hdg.PointSource((0, 0.3)), "boundary": hdg.Dirichlet()}],
    "z component": [{"incident": hdg.PlaneWave((1, 0, 1))}],
    "needs a way in": [{"incident": hdg.PlaneWave((1, 0)), "boundary": hdg.Neumann()}],
    "not a radial layer": [{"pml": hdg.PML("half", "radial")}],
}


@pytest.mark.parametrize(("cause", "changes"), [(key, item) for key in PROBLEMS for item in PROBLEMS[key]])
def test_bad_problems(cause, changes):
    with pytest.raises(hdg.InputError, match=cause):
        hdg.solve(problem(**changes), 2)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        *(("degree in 2D", lambda p, degree=degree: hdg.solve(p, degree)) for degree in (0, 13, 1.5, None)),
        ("tau", lambda p: hdg.solve(p, 1, tau=0)),
        ("tau", lambda p: hdg.solve(p, 1, tau="big")),
        ("variant", lambda p: hdg.estimate(hdg.solve(p, 1), "both")),
        ("theta", lambda p: hdg.adapt(p, 1, theta=1.5)),
        ("tolerance", lambda p: hdg.solve_to_tolerance(p, 5)),
        ("frequency", lambda p: hdg.sweep(p, [1, -1], 1)),
        ("outside the mesh", lambda p: hdg.probe(hdg.solve(p, 1), [[0.5, 0.5], [1.04, 0.5]])),
        ("shape", lambda p: hdg.probe(hdg.solve(p, 1), np.zeros((2, 5)))),
        ("density", lambda p: hdg.power(hdg.solve(p.replace(media=hdg.Medium(speed=2)), 1))),
        ("must be absorbing", lambda p: hdg.transmission_loss(hdg.solve(p, 1), "inlet", "inlet")),
        ("cannot share", lambda p: hdg.solve_many([p, p.replace(omega=3)], 1)),
        ("PETSc cannot", lambda p: hdg.solve(p, 1, petsc_options={"ksp_type": "nonsense"})),
        ("writable folder", lambda p: hdg.solve(p, 1, out_of_core="/no/such/folder")),
    ],
)
def test_bad_arguments(cause, call):
    with pytest.raises(hdg.InputError, match=cause):
        call(problem())


def test_quadrilaterals():
    mesh = dolfinx.mesh.create_unit_square(COMM, 2, 2, dolfinx.mesh.CellType.quadrilateral)
    with pytest.raises(hdg.InputError, match="quadrilateral"):
        hdg.Problem(mesh, 1.0)


@pytest.mark.parametrize(("height", "cause"), [(0, r"\(0.5, 0\) is degenerate"), (-0.2, "overlaps")])
def test_invalid_cells(height, cause):
    points = np.array([[0, 0], [1, 0], [0.5, height], [0.5, 1]])
    with pytest.raises(hdg.InputError, match=cause):
        hdg.Domain(cases.mesh_of(points, np.array([[0, 1, 2], [0, 2, 3], [1, 2, 3]])))


def test_a_tangled_cell_is_located():
    own = slice(None if COMM.rank == 0 else 0)
    points = np.array([[0, 0], [3, 0], [0, 3], [0.3, 0.3], [0, 1.5], [1.5, 0]])
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    with pytest.raises(hdg.InputError, match=r"\(1, 1\) is tangled"):
        hdg.Domain(dolfinx.mesh.create_mesh(COMM, np.arange(6)[None][own], element, points[own]))


def test_real_petsc(monkeypatch):
    monkeypatch.setattr(domain_module.PETSc, "ScalarType", np.float64)
    with pytest.raises(hdg.InputError, match="complex"):
        hdg.Domain(cases.box(2, 1))


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("exp.+i omega t", lambda: problem(media=hdg.Medium(speed=1 - 0.1j))),
        ("exp.+i omega t", lambda: problem(media=hdg.Medium(speed=1, density=1 + 0.1j))),
        ("exp.+i omega t", lambda: problem(boundary=hdg.Robin(impedance=-1 + 1j))),
        (
            "reflected wave",
            lambda: problem(
                incident=hdg.PlaneWave((1, 1)), boundary=[hdg.Robin(left, impedance=3), hdg.Robin()]
            ),
        ),
        ("no physical meaning", lambda: problem(pml=hdg.PML("half"))),
        ("too coarse", lambda: hdg.solve(problem(30.0), 1)),
        ("omega h < pi", lambda: hdg.estimate(hdg.solve(problem(10.0), 4), "minus")),
        ("did not use.*ksp_tpye", lambda: hdg.solve(problem(), 1, petsc_options={"ksp_tpye": "cg"})),
    ],
)
def test_warnings(cause, call):
    with pytest.warns(hdg.AccuracyWarning, match=cause) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]
