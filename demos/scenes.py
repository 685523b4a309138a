"""PyVista pictures of a result's VTU file, rendered off screen."""

from pathlib import Path

import numpy as np
from common import COMM, say

import hdg_helmholtz as hdg


def render(estimate: hdg.Estimate, path: Path) -> None:
    """The graded mesh, the field and the indicators side by side, and their file for ParaView."""
    hdg.write_vtu(estimate, path.with_suffix(".vtu"))
    if COMM.rank == 0:
        _draw(path)
    COMM.barrier()


def _draw(path: Path) -> None:
    import pyvista

    pyvista.vtk_verbosity("error")  # Without a screen, VTK warns before it finds its way.
    grid = pyvista.read(path.with_suffix(".vtu"))
    flat = not grid.points[:, 2].any()
    corners = grid.cell_connectivity.reshape(grid.n_cells, -1)[:, : 3 if flat else 4]
    straight = pyvista.UnstructuredGrid(
        {pyvista.CellType.TRIANGLE if flat else pyvista.CellType.TETRA: corners}, grid.points
    )
    straight["eta_K"] = np.maximum(grid["indicators"], 1e-3 * grid["indicators"].max())
    field = grid.extract_surface(nonlinear_subdivision=3, algorithm="dataset_surface")
    peak = np.abs(field["nu_real"]).max()

    plotter = pyvista.Plotter(shape=(1, 3), off_screen=True, window_size=[1950, 720], border=False)
    bar = {
        "position_x": 0.15,
        "width": 0.7,
        "fmt": "%.2g",
        "n_labels": 2,
        "label_font_size": 18,
        "title_font_size": 20,
    }
    views = [
        (f"{grid.n_cells:,} cells", straight, {"color": "#e8eef5", "show_edges": True, "lighting": not flat}),
        (
            "field",
            field,
            {"scalars": "nu_real", "cmap": "RdBu_r", "clim": (-peak, peak), "lighting": not flat},
        ),
        ("indicators", straight, {"scalars": "eta_K", "log_scale": True, "lighting": not flat}),
    ]
    for i, (title, mesh, style) in enumerate(views):
        plotter.subplot(0, i)
        plotter.add_mesh(mesh, scalar_bar_args=dict(bar), ambient=0.0 if flat else 0.3, **style)
        plotter.add_text(title, position="upper_edge", font_size=12)
        plotter.view_xy() if flat else plotter.view_vector((1, 0.75, 0.6))
        plotter.camera.zoom(1.1 if flat else 0.85)
    plotter.enable_anti_aliasing("ssaa")
    plotter.screenshot(path)
    plotter.close()
    say(f"wrote {path}")
