"""Formulas in a case file. They are parsed into NumPy operations; no text is ever executed."""

import ast
import difflib
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from hdg_helmholtz.exceptions import InputError

LONGEST, DEEPEST = 10_000, 200  # The most characters of a formula, and its most levels of nesting.
POSITION, NORMAL, FREQUENCY = ("x", "y", "z"), ("nx", "ny", "nz"), ("f", "omega")
CONSTANTS = {"pi": np.pi, "e": np.e, "i": 1j, "j": 1j}
OPERATORS: dict[type, Callable] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.emath.power,
    ast.USub: lambda value: 0 - value,  # A negative zero would put sqrt(-1 + 0j) across its branch cut.
    ast.UAdd: operator.pos,
    ast.Not: lambda value: 1.0 * (value == 0),
    ast.And: lambda a, b: 1.0 * np.logical_and(a, b),
    ast.Or: lambda a, b: 1.0 * np.logical_or(a, b),
}
COMPARISONS = {ast.Lt: [-1], ast.LtE: [-1, 0], ast.Eq: [0], ast.NotEq: [-1, 1], ast.GtE: [0, 1], ast.Gt: [1]}
NAMED_FUNCTIONS: dict[str, tuple[Callable, int]] = {
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: (getattr(np, name), 1) for name in ("abs", "real", "imag", "conj")},
    **{name: (getattr(np.emath, name), 1) for name in ("sqrt", "log", "log10")},
    "asin": (np.emath.arcsin, 1),
    "acos": (np.emath.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}

type Evaluate = Callable[[Mapping[str, Any]], Any]


def suggestion(word: str, options: Iterable[str]) -> str:
    """Return a sentence that offers the option closest to a misspelt word, or else all options."""
    options = list(options)
    close = difflib.get_close_matches(word, options, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(options)}."


class Formula:
    """Arithmetic in the given variables. A plain complex number, such as "4000 + 500i", is a formula too.

    Attributes:
        used: The variables that occur in it.
        round_off: Numbers that differ by less compare as equal, so that "x == 1" finds a wall.
    """

    def __init__(self, text: str, variables: Iterable[str], round_off: float = 0) -> None:
        self.variables, self.round_off = tuple(variables), round_off
        self.used: set[str] = set()
        if len(text) > LONGEST:
            raise InputError(f"The formula has more than {LONGEST} characters. Use Python for such data.")
        source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
        source = re.sub(r"(?<=[\d.]) ?[ij]\b", "j", source)
        source = re.sub(r"\b[ij](?=\.?\d)", "j*", source)  # As engineers write 400 - j250.
        try:
            with warnings.catch_warnings(action="ignore"):
                if "#" in source:  # Python would drop the rest as a comment.
                    raise SyntaxError
                self._evaluate = self._built(ast.parse(source, mode="eval").body, 0)
        except (RecursionError, MemoryError):
            raise InputError(f"The formula is nested more than {DEEPEST} deep. Simplify it.") from None
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError):
            raise InputError(
                f"Cannot read {text[:60]!r} as a number or a formula. Write decimals with a point, leave out "
                'units, and use * for products: "4000 + 500j", or "2.5 * sin(pi * x)".'
            ) from None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):  # Whoever asked refuses what is not finite.
            return self._evaluate(values)

    def _built(self, node: ast.expr, depth: int) -> Evaluate:
        """Return the function that evaluates a node of the syntax tree."""
        if depth > DEEPEST:
            raise RecursionError

        def applied(function: Callable, *operands: ast.expr) -> Evaluate:
            parts = [self._built(operand, depth + 1) for operand in operands]
            return lambda values: function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=int() | float() | complex() as value):
                number = np.add(value * 1.0, 0.0)
                return lambda _: number
            case ast.Name(id=name) if name in CONSTANTS:
                return lambda _: CONSTANTS[name]
            case ast.Name(id=name) if name in self.variables:
                self.used.add(name)
                return lambda values: values[name]
            case ast.Name(id=name):
                raise InputError(
                    f"{name!r} has no meaning here. {suggestion(name, [*self.variables, *CONSTANTS])}"
                )
            case ast.BinOp(op=op) if type(op) in OPERATORS:
                return applied(OPERATORS[type(op)], node.left, node.right)
            case ast.UnaryOp(op=op) if type(op) in OPERATORS:
                return applied(OPERATORS[type(op)], node.operand)
            case ast.BoolOp(op=op):
                return applied(lambda *terms: reduce(OPERATORS[type(op)], terms), *node.values)
            case ast.Compare(ops=ops) if all(type(op) in COMPARISONS for op in ops):
                return applied(lambda *terms: self._compared(ops, terms), node.left, *node.comparators)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in NAMED_FUNCTIONS:
                    raise InputError(f"There is no function {name!r}. {suggestion(name, NAMED_FUNCTIONS)}")
                if len(node.args) != NAMED_FUNCTIONS[name][1]:
                    raise InputError(
                        f"{name} takes {NAMED_FUNCTIONS[name][1]} argument(s), not {len(node.args)}."
                    )
                return applied(NAMED_FUNCTIONS[name][0], *node.args)
        raise SyntaxError

    def _compared(self, ops: list[ast.cmpop], terms: tuple) -> Any:
        """Return 1 where a chain of comparisons holds, and 0 elsewhere."""
        holds: Any = 1.0
        for op, left, right in zip(ops, terms, terms[1:]):
            difference = np.real(left - right)
            holds = holds * np.isin(
                np.sign(difference) * (abs(difference) > self.round_off), COMPARISONS[type(op)]
            )
        return holds
