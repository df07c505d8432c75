"""Each nonlinear operator with its first and second derivatives, as formulas over arrays."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from nlpkit.linalg.vectors import Vector

#: A function of the operator's value `v` and then its operands.
Formula = Callable[..., Any]


@attrs.frozen
class Rule:
    """An operator. A derivative that is not listed is zero."""

    value: Callable[..., Any]
    #: The derivative with respect to each operand, by its position.
    slopes: dict[int, Formula] = attrs.field(factory=dict)
    #: The second derivative for each pair of positions `i <= j`. A number means that it is constant.
    curvatures: dict[tuple[int, int], Formula | float] = attrs.field(factory=dict)
    #: If set, this computes all derivatives at once, and its result is the only argument of their formulas.
    table: Formula | None = None


def _unary(value: Callable[..., Any], slope: Formula, curvature: Formula | float) -> Rule:
    return Rule(value, {0: slope}, {(0, 0): curvature})


def _share(a: Vector, b: Vector) -> Any:
    """The slope of `max(a, b)` in `a`, which is a half where they tie."""
    return (a >= b) / np.add(a >= b, b >= a, dtype=float)


def _log(a: Vector) -> Any:
    """A power's derivatives in its exponent have this factor. AMPL's library makes them 0 at a zero base."""
    return np.log(np.where(a == 0, 1.0, a))


def _power_slope(a: Vector, b: Vector) -> Any:
    return b * a ** np.where(b == 0, 0.0, b - 1)


def _power_curvature(a: Vector, b: Vector) -> Any:
    """At a zero base this is infinite for `1 < b < 2`. Ipopt is given 0 there, which lets a solve go on."""
    vanishes = (b == 0) | (b == 1) | ((a == 0) & (b > 1) & (b < 2))
    return np.where(vanishes, 0.0, b * (b - 1) * a ** (b - 2))


def _power_mixed(a: Vector, b: Vector) -> Any:
    return np.where(a == 0, 0.0, a ** (b - 1) * (1 + b * _log(a)))


def _sign(a: Vector) -> Any:
    return np.where(a < 0, -1.0, 1.0)


def _logistic(a: Vector) -> Any:
    return 1 / (1 + np.exp(-a))


_LOG_10 = math.log(10)

RULES = {
    # A defined variable is a node that passes its form on, so that every use shares the work.
    "defined": Rule(lambda a: a, {0: lambda v, a: 1.0}),
    "multiply": Rule(np.multiply, {0: lambda v, a, b: b, 1: lambda v, a, b: a}, {(0, 1): 1.0}),
    "divide": Rule(
        np.divide,
        {0: lambda v, a, b: 1 / b, 1: lambda v, a, b: -v / b},
        {(0, 1): lambda v, a, b: -1 / (b * b), (1, 1): lambda v, a, b: 2 * v / (b * b)},
    ),
    # Products are far faster than a general power. The second operand is the exponent.
    "square": _unary(lambda a, _: a * a, lambda v, a, _: a + a, 2.0),
    "cube": _unary(lambda a, _: a * a * a, lambda v, a, _: 3 * a * a, lambda v, a, _: 6 * a),
    "fourth": _unary(lambda a, _: (a * a) ** 2, lambda v, a, _: 4 * a * a * a, lambda v, a, _: 12 * a * a),
    "power": Rule(
        np.power,
        {0: lambda v, a, b: _power_slope(a, b), 1: lambda v, a, b: v * _log(a)},
        {
            (0, 0): lambda v, a, b: _power_curvature(a, b),
            (0, 1): lambda v, a, b: _power_mixed(a, b),
            (1, 1): lambda v, a, b: v * _log(a) ** 2,
        },
    ),
    "signpow": Rule(
        lambda a, b: _sign(a) * abs(a) ** b,
        {0: lambda v, a, b: _power_slope(abs(a), b), 1: lambda v, a, b: v * _log(abs(a))},
        {
            (0, 0): lambda v, a, b: _sign(a) * _power_curvature(abs(a), b),
            (0, 1): lambda v, a, b: _power_mixed(abs(a), b),
            (1, 1): lambda v, a, b: v * _log(abs(a)) ** 2,
        },
    ),
    "sqrt": _unary(np.sqrt, lambda v, a: 0.5 / v, lambda v, a: -0.25 / (v * a)),
    "exp": _unary(np.exp, lambda v, a: v, lambda v, a: v),
    "log": _unary(np.log, lambda v, a: 1 / a, lambda v, a: -1 / (a * a)),
    "log10": _unary(np.log10, lambda v, a: 1 / (_LOG_10 * a), lambda v, a: -1 / (_LOG_10 * a * a)),
    "logistic": _unary(
        _logistic, lambda v, a: v * _logistic(-a), lambda v, a: v * _logistic(-a) * (1 - 2 * v)
    ),
    "sin": _unary(np.sin, lambda v, a: np.cos(a), lambda v, a: -v),
    "cos": _unary(np.cos, lambda v, a: -np.sin(a), lambda v, a: -v),
    "tan": _unary(np.tan, lambda v, a: 1 + v * v, lambda v, a: 2 * v * (1 + v * v)),
    "asin": _unary(np.arcsin, lambda v, a: (1 - a * a) ** -0.5, lambda v, a: a * (1 - a * a) ** -1.5),
    "acos": _unary(np.arccos, lambda v, a: -((1 - a * a) ** -0.5), lambda v, a: -a * (1 - a * a) ** -1.5),
    "atan": _unary(np.arctan, lambda v, a: 1 / (1 + a * a), lambda v, a: -2 * a / (1 + a * a) ** 2),
    "atan2": Rule(
        np.arctan2,
        {0: lambda v, a, b: b / (a * a + b * b), 1: lambda v, a, b: -a / (a * a + b * b)},
        {
            (0, 0): lambda v, a, b: -2 * a * b / (a * a + b * b) ** 2,
            (0, 1): lambda v, a, b: (a * a - b * b) / (a * a + b * b) ** 2,
            (1, 1): lambda v, a, b: 2 * a * b / (a * a + b * b) ** 2,
        },
    ),
    "sinh": _unary(np.sinh, lambda v, a: np.cosh(a), lambda v, a: v),
    "cosh": _unary(np.cosh, lambda v, a: np.sinh(a), lambda v, a: v),
    "tanh": _unary(np.tanh, lambda v, a: 1 - v * v, lambda v, a: -2 * v * (1 - v * v)),
    "asinh": _unary(np.arcsinh, lambda v, a: (a * a + 1) ** -0.5, lambda v, a: -a * (a * a + 1) ** -1.5),
    "acosh": _unary(np.arccosh, lambda v, a: (a * a - 1) ** -0.5, lambda v, a: -a * (a * a - 1) ** -1.5),
    "atanh": _unary(np.arctanh, lambda v, a: 1 / (1 - a * a), lambda v, a: 2 * a / (1 - a * a) ** 2),
    "abs": Rule(np.abs, {0: lambda v, a: np.sign(a)}),
    "max": Rule(np.fmax, {0: lambda v, a, b: _share(a, b), 1: lambda v, a, b: _share(b, a)}),
    "min": Rule(np.fmin, {0: lambda v, a, b: _share(b, a), 1: lambda v, a, b: _share(a, b)}),
    "less": Rule(
        lambda a, b: np.fmax(a - b, 0), {0: lambda v, a, b: _share(a, b), 1: lambda v, a, b: -_share(a, b)}
    ),
    "mod": Rule(np.fmod, {0: lambda v, a, b: 1.0, 1: lambda v, a, b: (v - a) / b}),
    "if": Rule(np.where, {1: lambda v, test, a, b: test != 0, 2: lambda v, test, a, b: test == 0}),
    "floor": Rule(np.floor),
    "ceil": Rule(np.ceil),
    "<": Rule(np.less),
    "<=": Rule(np.less_equal),
    "==": Rule(np.equal),
    "!=": Rule(np.not_equal),
    ">=": Rule(np.greater_equal),
    ">": Rule(np.greater),
    "not": Rule(np.logical_not),
    "and": Rule(np.logical_and),
    "or": Rule(np.logical_or),
    "iff": Rule(lambda a, b: (a != 0) == (b != 0)),
}
