"""Draws the STEP files of this folder, in millimetres, and names some faces as a CAD program would."""

import re
from collections.abc import Callable
from pathlib import Path

import gmsh

occ = gmsh.model.occ


def save(name: str, face_name: Callable[[float, float, float], str]) -> None:
    """Write the one solid that has been drawn. Each face is named by its centre."""
    path = Path(__file__).with_name(f"{name}.step")
    occ.synchronize()
    gmsh.write(str(path))
    gmsh.clear()
    occ.importShapes(str(path))  # Its faces now come in the order of the file.
    names = iter([face_name(*(round(x) for x in occ.getCenterOfMass(*face))) for face in occ.getEntities(2)])
    path.write_text(re.sub(r"(?<=ADVANCED_FACE\()''", lambda _: f"'{next(names)}'", path.read_text()))
    gmsh.clear()


gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)

# The air of a room with a chimney breast.
occ.cut([(3, occ.addBox(0, 0, 0, 4600, 3600, 2500))], [(3, occ.addBox(1800, 3200, 0, 1200, 400, 2500))])
save("living_room", lambda x, y, z: {0: "floor", 2500: "ceiling"}.get(z, "window" if x == 0 else "walls"))

# The air of a square duct, with a round neck and a round cavity on top.
neck, cavity = occ.addCylinder(200, 0, 25, 0, 0, 40, 12), occ.addCylinder(200, 0, 65, 0, 0, 80, 40)
occ.fuse([(3, occ.addBox(0, -25, -25, 400, 50, 50))], [(3, neck), (3, cavity)])
save("resonator", lambda x, y, z: {0: "inlet", 400: "outlet"}.get(x, ""))

# A closed cabinet, whose flat piston stands 5 mm proud of its front.
occ.fuse([(3, occ.addBox(-185, -80, -150, 180, 160, 240))], [(3, occ.addCylinder(-5, 0, 0, 5, 0, 0, 50))])
save("cabinet", lambda x, y, z: "piston" if x == 0 else "")
