"""A bilinear UFL integrand as a sum of terms: a coefficient array times a test and a trial function."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import apply_algebra_lowering, apply_derivatives, expand_indices

from hdg_helmholtz.discretization.forms import Symbols
from hdg_helmholtz.geometry import reference
from hdg_helmholtz.geometry.points import Points
from hdg_helmholtz.geometry.skeleton import coordinate_element


class Factor(NamedTuple):
    """One component of a test or trial function, or its derivative along an axis."""

    part: int
    component: int
    derivative: int | None


type Terms = dict[tuple[Factor | None, Factor | None], Any]

PLAIN = (None, None)  # The key of the term that has neither a test nor a trial function.
FUNCTIONS: dict[type, Callable] = {
    classes.Abs: np.abs,
    classes.Real: np.real,
    classes.Imag: np.imag,
    classes.Sqrt: np.emath.sqrt,
    classes.Power: np.emath.power,
    classes.Exp: np.exp,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.MinValue: lambda a, b: np.minimum(np.real(a), np.real(b)),
    classes.MaxValue: lambda a, b: np.maximum(np.real(a), np.real(b)),
    classes.LT: lambda a, b: np.real(a) < np.real(b),
    classes.LE: lambda a, b: np.real(a) <= np.real(b),
    classes.GT: lambda a, b: np.real(a) > np.real(b),
    classes.GE: lambda a, b: np.real(a) >= np.real(b),
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}


class Integrands:
    """The cell and facet integrands of a form, in scalar operations. They hold for every degree.

    Args:
        radial: In a body of revolution, the coordinate that is the distance from the axis.
        trials, tests: Whether each function is a vector.
    """

    def __init__(
        self,
        form: Callable,
        dim: int,
        radial: int | None,
        trials: tuple[bool, ...],
        tests: tuple[bool, ...],
        *options: Any,
    ) -> None:
        mesh = ufl.Mesh(coordinate_element(dim, 1))

        def space(*shape: int) -> ufl.FunctionSpace:
            return ufl.FunctionSpace(mesh, basix.ufl.element("DG", reference.SIMPLEX[dim], 1, shape=shape))

        def arguments(number: int, vectors: tuple[bool, ...]) -> tuple:
            spaces = [space(dim) if is_vector else space() for is_vector in vectors]
            return tuple(ufl.Argument(each, number, part) for part, each in enumerate(spaces))

        given = {"dx": ufl.dx(mesh), "dK": ufl.ds(mesh), "n": ufl.FacetNormal(mesh)}
        names = [field.name for field in fields(Symbols) if field.name not in given]
        coefficients = {
            name: ufl.Coefficient(space(dim, dim) if name == "rho" else space()) for name in names
        }
        self._names = {coefficient: name for name, coefficient in coefficients.items()}
        whole = form(Symbols(**given, **coefficients), arguments(1, trials), arguments(0, tests), *options)
        if radial is not None:
            whole = _revolved(whole, ufl.SpatialCoordinate(mesh), radial)
        self.cell: list[classes.Expr] = []
        self.facet: list[classes.Expr] = []
        for integral in whole.integrals():
            if integral.integral_type() not in ("cell", "exterior_facet"):
                raise NotImplementedError("A form that is condensed cell by cell can only use dx and dK.")
            lowered = apply_algebra_lowering.apply_algebra_lowering(integral.integrand())
            scalar = expand_indices(apply_derivatives.apply_derivatives(lowered))
            (self.cell if integral.integral_type() == "cell" else self.facet).append(scalar)

    def terms(self, points: Points, values: Mapping[str, np.ndarray]) -> Terms:
        """Return the terms at these points, with physical derivatives. Those that vanish are left out."""
        terms: Terms = {}
        for integrand in self.cell if points.rule.facet is None else self.facet:
            terms = _add(terms, self._expand(integrand, points, values))
        return terms

    def _expand(self, node: classes.Expr, points: Points, values: Mapping[str, np.ndarray]) -> Terms:
        """Multiply out an expression, from its leaves upward."""
        if isinstance(node, classes.Indexed):
            return self._terminal(node.ufl_operands[0], tuple(map(int, node.ufl_operands[1])), points, values)
        if isinstance(node, classes.Terminal):
            return self._terminal(node, (), points, values)
        if isinstance(node, classes.Conditional):
            with np.errstate(all="ignore"):  # A branch need not be finite where it is not taken.
                return _choose(*(self._expand(operand, points, values) for operand in node.ufl_operands))
        first, *others = (self._expand(operand, points, values) for operand in node.ufl_operands)
        match node:
            case classes.Sum():
                return _add(first, others[0])
            case classes.Product():
                return _multiply(first, others[0])
            case classes.Division():
                return _multiply(first, {PLAIN: np.divide(1, others[0].get(PLAIN, 0))})
            case classes.Conj():  # The bases are real.
                return {key: np.conj(value) for key, value in first.items()}
        if type(node) not in FUNCTIONS or any(terms.keys() - {PLAIN} for terms in (first, *others)):
            raise NotImplementedError(f"The cell kernels cannot evaluate {node} in a bilinear form.")
        return {PLAIN: FUNCTIONS[type(node)](*(terms.get(PLAIN, 0) for terms in (first, *others)))}

    def _terminal(
        self, node: classes.Expr, index: tuple, points: Points, values: Mapping[str, np.ndarray]
    ) -> Terms:
        derivative = None
        if isinstance(node, classes.Grad) and isinstance(node.ufl_operands[0], classes.Argument):
            node, index, derivative = node.ufl_operands[0], index[:-1], index[-1]
        match node:
            case classes.Argument():
                factor = Factor(node.part(), sum(index), derivative)
                return {(None, factor) if node.number() else (factor, None): 1.0}
            case classes.Zero():
                return {}
            case classes.ScalarValue():
                value = node.value()
            case classes.Coefficient():
                value = values[self._names[node]][index]
            case classes.FacetNormal():
                value = points.normal[index]
            case classes.SpatialCoordinate():
                value = points.x[index]
            case classes.CellDiameter():
                value = points.cells.diameters[points.index, None]
            case classes.FacetArea() if points.rule.facet is not None:
                value = points.integral(1.0)[:, None]
            case _:
                raise NotImplementedError(f"The cell kernels cannot evaluate {node}. Add it to {__name__}.")
        return {PLAIN: value} if np.any(value) else {}

    @property
    def uses_position(self) -> bool:
        """Whether the form has x in it, so that cells of the same shape have different matrices."""
        return any(
            ufl.algorithms.extract_type(node, classes.SpatialCoordinate) for node in self.cell + self.facet
        )


integrands = cache(Integrands)


def _revolved(form: ufl.Form, x: ufl.SpatialCoordinate, radial: int) -> ufl.Form:
    """Give each divergence the term that it has in cylindrical coordinates. The measure is the points'."""
    divergences = ufl.algorithms.extract_type(form, classes.Div)
    return ufl.replace(form, {div: div + div.ufl_operands[0][radial] / x[radial] for div in divergences})


def _add(first: Terms, second: Terms) -> Terms:
    return first | {key: first[key] + value if key in first else value for key, value in second.items()}


def _choose(condition: Terms, if_true: Terms, if_false: Terms) -> Terms:
    holds = condition.get(PLAIN, False)
    return {key: np.where(holds, if_true.get(key, 0), if_false.get(key, 0)) for key in if_true | if_false}


def _multiply(first: Terms, second: Terms) -> Terms:
    product: Terms = {}
    for (test, trial), a in first.items():
        for (other_test, other_trial), b in second.items():
            key = test or other_test, trial or other_trial
            product[key] = product[key] + a * b if key in product else a * b
    return product
