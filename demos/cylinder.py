"""Scattering by a rigid cylinder, solved to a tolerance and compared with its series."""

import numpy as np
from common import HERE, parser, say

import hdg_helmholtz as hdg

args = parser(__doc__, "cylinder_series").parse_args()
RADIUS, FREQUENCY, SPEED = 0.1, 2500, 343

problem = hdg.Problem(
    hdg.curve(hdg.read_mesh(HERE / "meshes" / "cylinder.msh"), "cylinder", hdg.Sphere(RADIUS)),
    frequency=FREQUENCY,
    media=[hdg.Medium(speed=SPEED, density=1.2)],
    boundary=[hdg.Neumann("cylinder")],
    incident=hdg.PlaneWave((1, 0)),
    pml=hdg.PML("layer", "radial"),
)
say("solving")
result = hdg.solve_to_tolerance(problem, 1e-3 if args.quick else 1e-6)

series, angles = hdg.exact.cylinder(2 * np.pi * FREQUENCY / SPEED, RADIUS), np.radians(np.arange(360))
F = hdg.far_field(result, np.column_stack([np.cos(angles), np.sin(angles)]))
row = result.history[-1] | {
    "true_error": hdg.errors(result.estimate, series.u, series.grad_u).relative,
    "far_field_error": np.abs(F - series.far_field(angles)).max() / np.abs(F).max(),
}
say(result.reason + " Degree {degree}, {cells} cells.".format(**row))
say("estimated error {error:.1e}, true error {true_error:.1e}, far field {far_field_error:.1e}".format(**row))
hdg.write_csv([row], args.output / "errors.csv")
hdg.plots.field(result, args.output / "field.png", show=("real", "magnitude", "mesh"))
hdg.plots.far_field(result, args.output / "far_field.png")
