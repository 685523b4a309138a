"""The parts of a solution are DOLFINx Functions."""

import pytest
from solved_cases import cubic


def test_the_trace_is_an_ordinary_function():
    estimate, exact = cubic(3)
    trace = estimate.solution.trace
    assert trace.x.array == pytest.approx(
        exact.u(trace.function_space.tabulate_dof_coordinates().T), abs=1e-12
    )
