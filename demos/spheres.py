"""The backscatter of four spheres in water, the benchmark of Jech et al. (2015), beside the series."""

import time

import numpy as np
from common import parser, say

import hdg_helmholtz as hdg

args = parser(__doc__, "spheres").parse_args()
RADIUS, WATER = 0.01, hdg.Medium(speed=1477.3, density=1026.8)
WALLS = {"rigid": ("hard", hdg.Neumann("inner")), "pressure_release": ("soft", hdg.Dirichlet("inner"))}
FLUIDS = {
    "gas": hdg.Medium(1, speed=345, density=1.24),
    "weak_fluid": hdg.Medium(1, speed=1480.3, density=1028.9),
}


def sphere(name: str, frequency: float) -> tuple[hdg.Problem, hdg.exact.Exact]:
    k, radii = 2 * np.pi * frequency / WATER.speed, RADIUS * np.array([1, 1.4, 2])
    if name in WALLS:
        kind, wall = WALLS[name]
        domain, series = hdg.shapes.shell(radii, size=RADIUS, order=3), hdg.exact.sphere(k, RADIUS, kind)
        physics = {"media": [WATER], "boundary": [wall]}
    else:
        fluid = FLUIDS[name]
        contrast = {"speed": fluid.speed / WATER.speed, "density": fluid.density / WATER.density}
        domain, series = (
            hdg.shapes.ball(radii, size=RADIUS, order=3),
            hdg.exact.sphere(k, RADIUS, "fluid", **contrast),
        )
        physics = {"media": [fluid, WATER]}
    layer = hdg.PML(max(domain.regions), "radial", reflection=1e-4)  # Gentle enough for one layer of cells.
    return hdg.Problem(
        domain, frequency=frequency, incident=hdg.PlaneWave((1, 0, 0)), pml=layer, **physics
    ), series


rows = []
for name in ["pressure_release"] if args.quick else [*WALLS, *FLUIDS]:
    for khz in [38] if args.quick else [12, 18, 38]:
        start = time.perf_counter()
        problem, series = sphere(name, 1000 * khz)
        strength = hdg.target_strength(hdg.solve(problem, 2 if args.quick else 4))
        rows.append({"sphere": name, "khz": khz, "db": strength, "seconds": time.perf_counter() - start})
        rows[-1]["series_db"] = 20 * np.log10(abs(series.far_field(np.pi)[0]))
        say(
            "{sphere:17} {khz} kHz: {db:8.3f} dB, series {series_db:8.3f} dB, {seconds:.0f} s".format(
                **rows[-1]
            )
        )
hdg.write_csv(rows, args.output / "target_strengths.csv")
