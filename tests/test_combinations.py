"""Seeded combinations of walls, media, layers and sources, against what holds without a known solution.

Each scene has a ground with a piston at y = 0, a wall at x = 0, and an end of some kind at the radius 1.
In every third, that wall is an axis. A new feature joins as one more entry of the tables below.
"""

from dataclasses import dataclass, replace

import cases
import numpy as np
import pytest
from cases import at
from wall_cases import facets

import hdg_helmholtz as hdg
from hdg_helmholtz.adaptivity.band_results import DeferredResult

pytestmark = pytest.mark.many_steps
C, RHO = 343, 1.2
AIR = hdg.Medium(speed=C, density=RHO)

WALLS = {
    "rigid": hdg.Neumann,
    "pressure-release": hdg.Dirichlet,
    "absorbing": hdg.Robin,
    "grass": lambda where: hdg.Robin(where, impedance=(3 - 4j) * RHO * C),
    "table": lambda where: hdg.Robin(where, impedance=hdg.PerFrequency(lambda hz: 900 + 2j * hz)),
    "carpet": lambda where: hdg.Robin(where, absorption={63: 0.1, 125: 0.3, 250: 0.6}),
    "lining": lambda where: hdg.Robin(where, impedance=hdg.fluids.miki(2e3).layer(0.3)),
    # It is uniform from where a layer begins.
    "patchy": lambda where: hdg.Robin(
        where, impedance=lambda x: 800 + 4e3 * np.maximum(0.8 - x.max(axis=0), 0) ** 2
    ),
}
MEDIA = {
    "air": lambda _: [AIR],
    "lossy air": lambda _: [hdg.Medium(speed=C * (1 + 0.03j), density=RHO)],
    "foam in the corner": lambda inner: [hdg.Medium(inner, speed=180 + 45j, density=3.1 - 1.4j), AIR],
    "wool in the corner": lambda inner: [
        hdg.Medium(inner, fluid=hdg.fluids.jca(2e3, 0.9, 1.2, 2e-4, 4e-4)),
        AIR,
    ],
    "warm corner": lambda _: [
        hdg.Medium(speed=lambda x: C * (1 + np.maximum(0.6 - (x**2).sum(axis=0), 0) ** 2), density=RHO)
    ],
    # The diagonal runs into a radial layer along its stretch, and into the corner of a cartesian one.
    "two gases": lambda _: [hdg.Medium(lambda x: x[0] > x[1], speed=260, density=1.8), AIR],
}
# A plate stands on the ground, at the radius 1/2.
PLATES = {
    "no plate": lambda _: [],
    "rigid plate": lambda where: [hdg.Neumann(where)],
    "absorbing plate": lambda where: [hdg.Robin(where, absorption=0.5)],
    "perforate": lambda where: [hdg.Transfer(where, impedance=hdg.fluids.perforate(1e-3, 1e-3, 0.01))],
}
ENDS = ["cartesian", "radial", "absorbing", "open box", "open ball"]


@dataclass(frozen=True)
class Scene:
    dim: int
    ground: str
    wall: str
    media: str
    end: str
    hz: float
    points: tuple
    axis: str | None = None
    piston_at: float = 0.75
    plate: str = "no plate"
    layer_cells: int = 2
    reflection: float = 1e-10

    def __str__(self):
        space = "revolved" if self.axis else f"{self.dim}D"
        return (
            f"{space}, {self.ground}, {self.wall}, {self.media}, {self.plate}, {self.end}, {self.hz:.0f} Hz"
        )

    @property
    def is_round(self):
        return self.end in ("radial", "open ball")

    @property
    def is_drawn(self):
        return self.end in ("cartesian", "radial")

    def radius(self, x):
        return np.linalg.norm(x, 2 if self.is_round else np.inf, axis=0)

    def problem(self, source, piston=0):
        across = 4 if self.dim == 2 else 2
        count = across + self.layer_cells * self.is_drawn
        mesh = cases.block([0] * self.dim, [count / across] * self.dim, [count] * self.dim)

        def on_piston(x):
            return at(1, 0)(x) & (abs(self.radius(x) - self.piston_at) < 0.26)

        groups = {"piston": on_piston, "wall": at(0, 0), "ground": at(1, 0)}
        plate = facets(mesh, lambda x: at(0, 0.5)(x) & (x.max(axis=0) < 0.51))
        domain = hdg.Domain(cases.rounded(mesh) if self.is_round else mesh, boundaries=groups)
        ground = np.setdiff1d(domain.boundaries["ground"], domain.boundaries["piston"])
        domain = hdg.Domain(domain.mesh, boundaries=groups | {"ground": ground, "plate": plate})
        boundary = [
            hdg.Neumann("piston", velocity=piston),
            WALLS[self.ground]("ground"),
            WALLS[self.wall]("wall"),
            *PLATES[self.plate]("plate"),
        ]
        layer, rest = None, hdg.Robin() if self.end == "absorbing" else hdg.Open()
        if self.is_drawn:
            layer = hdg.PML(lambda x: self.radius(x) > 0.99, self.end, reflection=self.reflection)
            rest = hdg.Neumann()
        elif self.dim == 3 and self.end != "absorbing":
            boundary.append(hdg.Neumann(at(2, 0)))
        return hdg.Problem(
            domain,
            frequency=self.hz,
            media=MEDIA[self.media](lambda x: self.radius(x) < 0.49),
            boundary=[*boundary, rest],
            source=source,
            pml=layer,
            axis=self.axis,
        )


def drawn(seed, dim):
    """Consecutive seeds go through every entry of each table, in a shuffled order."""
    rng = np.random.default_rng(seed)

    def pick(table, stream):
        rounds, position = divmod(seed, len(table))
        return str(np.random.default_rng([stream, rounds]).permutation(list(table))[position])

    end, media = pick(ENDS, 0), pick(MEDIA, 1)
    if media == "two gases":  # In a box they are refused, as tests of the layers show.
        end = {"cartesian": "radial", "open box": "open ball"}.get(end, end)
    angles = rng.uniform([0.3, 0.9], [0.7, 1.3])
    points = rng.uniform(0.62, 0.8, (2, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles), rng.uniform(0.1, 0.3, 2)]
    )
    hz, axis = rng.uniform(40, 300 / (dim - 1)), "y" if dim == 2 and seed % 3 == 1 else None
    piston_at = 0.25 if "open" in end else 0.75  # A piston at an open boundary would go on for ever.
    return Scene(
        dim, pick(WALLS, 2), pick(WALLS, 3), media, end, hz, points[:, :dim], axis, piston_at, pick(PLATES, 4)
    )


def solved(problem, tol):
    result = hdg.solve_to_tolerance(problem, tol)
    assert result.converged, result.reason
    return result


SCENES = [
    *(pytest.param(drawn(seed, 2), 2e-3, marks=[] if seed < 5 else pytest.mark.slow) for seed in range(30)),
    *(pytest.param(drawn(seed, 3), 5e-2, marks=pytest.mark.slow) for seed in range(3)),
]
QUICK_BANDS = 0, 1, 25  # The last has a small net power, and singular cells on the facets that give it.
BAND_SCENES = [
    pytest.param(drawn(seed, 2), 5e-3, marks=[] if seed in QUICK_BANDS else pytest.mark.slow)
    for seed in range(30)
]


@pytest.mark.parametrize(("scene", "tol"), SCENES, ids=str)
def test_what_must_hold(scene, tol):
    here, there = scene.points
    samples = np.random.default_rng(0).uniform(0.02, 0.55, (50, scene.dim))

    # Reciprocity: a source and a microphone may change places.
    forth, back = (solved(scene.problem(hdg.PointSource(x, volume_velocity=1)), tol) for x in (here, there))
    typical = np.sqrt(np.mean(abs(hdg.probe(forth, np.vstack([samples, there]))) ** 2))
    assert abs(hdg.probe(forth, there) - hdg.probe(back, here)) < 2 * tol * typical

    # A source puts in the power Re(p Q) / 2. Where the density is real, Re(p) is finite at the source.
    beside = here + 1e-6 * np.eye(scene.dim)[0]
    supplied = hdg.probe(forth, beside)[0].real / 2
    assert hdg.power(forth) + hdg.dissipation(forth) == pytest.approx(supplied, rel=2 * tol)

    # What a piston puts in leaves through the rest of the boundary, or is absorbed.
    driven = solved(scene.problem(None, piston=-1), tol)
    assert hdg.power(driven, "piston") < 0
    assert hdg.power(driven) + hdg.dissipation(driven) == pytest.approx(
        0, abs=-tol * hdg.power(driven, "piston")
    )

    if scene.end != "absorbing":  # The field does not depend on the layer.
        end = "radial" if scene.is_round else "cartesian"
        reflection = 1e-25 if scene.dim == 2 else 1e-5
        other = replace(scene, end=end, layer_cells=scene.layer_cells + 1, reflection=reflection)
        again = solved(other.problem(None, piston=-1), tol)
        assert cases.distance(hdg.probe(again, samples), hdg.probe(driven, samples)) < tol


@pytest.mark.parametrize(("scene", "tol"), SCENES, ids=str)
def test_what_must_hold_of_outputs(scene, tol):
    """Two runs that are each within the tolerance differ by at most twice that, on any two meshes."""

    def found(problem, *outputs):
        result = hdg.solve_to_tolerance(problem, tol, outputs=outputs)
        assert result.converged, result.reason
        return [each.value for each in result.outputs]

    here, there = scene.points
    forth, back = (
        found(scene.problem(hdg.PointSource(x, volume_velocity=1)), hdg.Probes(y, floor=0))[0]
        for x, y in ((here, there), (there, here))
    )
    assert forth == pytest.approx(back, rel=2 * tol)

    # A run for a probe and a power gives what a closer run for the whole field does.
    pressure, supplied = found(scene.problem(None, piston=-1), hdg.Probes(here, floor=0), hdg.Power("piston"))
    field = solved(scene.problem(None, piston=-1), tol / 5 if scene.dim == 2 else tol)
    assert pressure == pytest.approx(hdg.probe(field, here), rel=2 * tol)
    assert supplied == pytest.approx(hdg.power(field, "piston"), rel=2 * tol)


@pytest.mark.parametrize(("scene", "tol"), BAND_SCENES, ids=str)
def test_a_band_gives_what_single_frequencies_do(scene, tol):
    """With a piston, a source and every output that such a scene has. Both runs are within the tolerance."""
    here, there = scene.points
    problem = scene.problem(hdg.PointSource(here, volume_velocity=0.3), piston=-1)
    outputs = [hdg.Probes(there, floor=0), hdg.Power("piston"), hdg.Power()]
    frequencies = scene.hz * np.linspace(0.6, 1, 16)
    results = list(hdg.sweep(problem, frequencies, tol=tol, outputs=outputs))
    assert all(result.converged for result in results)
    assert sum(isinstance(result, DeferredResult) for result in results) > 12
    for result in results[1], results[8]:
        alone = hdg.solve_to_tolerance(problem.replace(frequency=result.frequency), tol, outputs=outputs)
        supplied = abs(hdg.power(alone) + hdg.dissipation(alone))  # The piston may outdo the source.
        for ours, theirs, floor in zip(result.outputs, alone.outputs, (0, supplied / 100, supplied / 100)):
            assert ours.value == pytest.approx(theirs.value, rel=2 * tol, abs=2 * tol * floor)
