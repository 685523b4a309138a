"""Refinement keeps the groups of a domain."""

import cases
import numpy as np
import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.geometry.points import facet_points

COMM = cases.COMM


@pytest.mark.parametrize("dim", [2, 3])
def test_groups_follow_refinement(dim):
    regions = {"left": lambda x: x[0] < 0.5, "low": lambda x: x[1] < 0.5}
    domain = hdg.Domain(cases.box(dim, 2), regions=regions, boundaries={7: lambda x: np.isclose(x[1], 0)})
    for _ in range(6):
        domain = hdg.refine(domain, np.linalg.norm(domain.cells.centres, axis=1) < 0.7)
    for name, marker in regions.items():
        assert np.array_equal(domain.regions[name], np.flatnonzero(marker(domain.cells.centres.T)))
    parts = list(facet_points(domain.cells, 1, domain.facet_mask(7)))
    assert COMM.allreduce(sum(points.integral(1.0).sum() for points in parts)) == pytest.approx(1)
    assert all(np.allclose(points.x[1], 0) for points in parts)
