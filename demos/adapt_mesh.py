"""Drive one boundary group of a mesh, let the rest absorb a little, and adapt."""

from common import HERE, parser, say

import hdg_helmholtz as hdg

options = parser(__doc__, "demo")
options.add_argument(
    "mesh", nargs="?", default=HERE / "meshes" / "bend.msh", help="default: a duct with a bend"
)
options.add_argument("--frequency", type=float, help="in Hz; the default puts four wavelengths across")
args = options.parse_args()

domain = hdg.read_mesh(args.mesh)
driven = "inlet" if "inlet" in domain.boundaries else next(iter(domain.boundaries))
problem = hdg.Problem(
    domain,
    frequency=args.frequency or 4 * 343 / domain.extent,
    media=[hdg.Medium(speed=343, density=1.2)],
    boundary=[hdg.Neumann(driven, velocity=-1e-3), hdg.Robin(impedance=4000)],
)

say(f"{problem.frequency:.0f} Hz, driven through {driven!r}\nstep    cells  unknowns        eta  seconds")
rows = []
for step in hdg.adapt(problem, degree=3, max_cells=300 if args.quick else 2000):
    rows.append(
        {"step": step.index, "cells": step.cells, "unknowns": step.unknowns, "eta": step.estimate.eta}
    )
    say("{step:4} {cells:8,} {unknowns:9,} {eta:10.2e}".format(**rows[-1]) + f" {step.seconds:8.2f}")

say(f"The estimated relative error is {hdg.assess(step.estimate):.1e}.")
hdg.write_csv(rows, args.output / "history.csv")
hdg.write_vtu(step, args.output / "field.vtu")
hdg.plots.field(step, args.output / "field.png")
say(f"wrote field.png, field.vtu and history.csv in {args.output}")
