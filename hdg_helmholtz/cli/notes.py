"""What a user should know of how a case is understood, though nothing need be wrong. All is collective."""

from typing import Any

import numpy as np

from hdg_helmholtz import parallel
from hdg_helmholtz.cli.case import Case
from hdg_helmholtz.geometry.groups import as_list
from hdg_helmholtz.model.absorption import Absorber, relative_impedance
from hdg_helmholtz.model.conditions import Condition, Robin
from hdg_helmholtz.model.materials import Medium

PHASE = (
    "An absorption coefficient says nothing of the phase of the reflection. The impedances are taken to be "
    "real, which is an assumption that the estimated error does not cover. It can shift resonances."
)


def notes(case: Case) -> list[str]:
    """Return sentences on inner groups, and on absorption coefficients."""
    found = _on_inner_groups(case)
    for _, name, absorber in _absorbers(case):
        if held := absorber.held_beyond(case.physics.hertz):
            found.append(f"The absorption of {name} is held at {held}, beyond its bands.")
    for wall in absorbers(case):
        rows = [
            f"{row['impedance']:.0f}" + (f" at {row['frequency']:g} Hz" if "frequency" in row else "")
            for row in wall["values"]
        ]
        found.append(f"The impedance of {wall['where']}, in Pa s/m: {', '.join(rows)}.")
    return found + [PHASE] * bool(_absorbers(case))


def absorbers(case: Case) -> list[dict[str, Any]]:
    """Return the impedances that stand for absorption coefficients, at their bands or the case's ends."""
    materials, boundary, walls = case.problem.on_mesh.materials, case.problem.on_mesh.boundary, []
    rho_c = abs(materials.density / materials.wavenumber) * case.problem.omega
    for number, name, absorber in _absorbers(case):
        if not (fluid := parallel.largest(case.comm, rho_c[(boundary.condition == number).any(axis=1)])):
            continue
        rows, varies = [], not np.isscalar(absorber.impedance)
        ends = sorted({min(case.physics.hertz), max(case.physics.hertz)})
        for hz in absorber.bands or (ends if varies else ends[:1]):
            coefficient = absorber.bands[hz] if absorber.bands else absorber.coefficient(hz)
            z = relative_impedance(coefficient, absorber.incidence)
            row = {"absorption": coefficient, "relative_impedance": z, "impedance": z * fluid}
            rows.append({"frequency": hz} | row if varies else row)
        walls.append({"where": name, "incidence": absorber.incidence, "values": rows})
    return walls


def walls(case: Case) -> dict[str, np.ndarray]:
    """Return the facets of each condition, under its groups and its type."""
    boundary, tables = case.problem.on_mesh.boundary, case.resolved.get("boundary", [])
    users = ~case.problem.domain.grown[:, None]
    masks = {
        f"{name_of(each)}: {table['type']}": (boundary.condition == number) & users
        for number, (each, table) in enumerate(zip(case.problem.boundary, tables))
    }
    return {title: mask for title, mask in masks.items() if parallel.anywhere(case.comm, mask)}


def media(case: Case) -> dict[str, np.ndarray]:
    """Return the cells of each medium, under its regions and its model or its speed."""
    index, masks = case.problem.on_mesh.materials.medium, {}
    for number, table in enumerate(case.resolved.get("medium", [])):
        kind = table.get("model") or f"speed {table['speed']}"
        masks[f"{name_of(case.problem.media[number])}: {kind}"] = (
            index == number
        ) & ~case.problem.domain.grown
    return {title: mask for title, mask in masks.items() if parallel.anywhere(case.comm, mask)}


def name_of(part: Condition | Medium) -> str:
    rest = "the remaining fluid" if isinstance(part, Medium) else "the remaining walls"
    return ", ".join(map(repr, as_list(part.where))) or rest


def _absorbers(case: Case) -> list[tuple[int, str, Absorber]]:
    return [
        (number, name_of(each), each.absorber)
        for number, each in enumerate(case.problem.boundary)
        if isinstance(each, Robin) and each.absorber
    ]


def _on_inner_groups(case: Case) -> list[str]:
    domain, found = case.problem.domain, []
    cells, labels = domain.cells, domain.cell_labels.values
    within = ~cells.exterior & (cells.neighbours(labels) == labels[:, None]) & ~domain.grown[:, None]
    bare = within & (case.problem.on_mesh.boundary.condition < 0)
    for key in domain.boundaries:
        if parallel.anywhere(case.comm, domain.facet_mask(key) & bare):
            found.append(
                f"The group {key!r} lies inside the fluid and has no condition, so sound passes through it. "
                "If it is a plate or a screen, give it a [[boundary]]."
            )
    if walls := [
        repr(key)
        for key in domain.boundaries
        if parallel.anywhere(case.comm, domain.facet_mask(key) & domain.inner_walls)
    ]:
        found.append(f"Inner walls, whose conditions hold on both sides: {', '.join(walls)}.")
    return found
