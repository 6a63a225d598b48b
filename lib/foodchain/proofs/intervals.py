"""Interval arithmetic at 60 digits, on mpmath's: the values that an expression can take, rounded outwards."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import product
from operator import add, mul
from typing import Any

import mpmath
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from foodchain.errors import ComputationError

DIGITS = 60
Interval = Any
Box = Sequence[Interval]
Values = Mapping[str, Interval]

# Contexts of our own, so that nobody else's precision changes.
MP, IV = mpmath.mp.clone(), MPIntervalContext()
MP.dps, IV.dps = DIGITS + 10, DIGITS
_HUGE = 10**6  # an exponent beyond this is only bounded by it


class Undefined(ComputationError):
    """An expression has no value anywhere in a box."""


def exact(number: Any) -> Interval:
    """A float as the decimal that was typed, or a number of `MP` as it is."""
    if isinstance(number, complex | MP.mpc):
        return IV.mpc(exact(number.real), exact(number.imag))
    return IV.mpf(repr(float(number))) if isinstance(number, float) else IV.mpf(number)


def between(low: Any, high: Any) -> Interval:
    """The interval with these ends."""
    return IV.mpf([low, high])


def around(centre: Any, radius: Any) -> Interval:
    """The interval with this middle."""
    return IV.mpf(centre) + between(-radius, radius)


def ends(interval: Interval) -> tuple[Any, Any]:
    """The lower and the upper end."""
    if isinstance(interval, IV.mpc):
        raise ComputationError("a complex number cannot be compared by size.")
    return MP.make_mpf(interval._mpi_[0]), MP.make_mpf(interval._mpi_[1])


def middle(interval: Interval) -> Any:
    """The middle, as a number of `MP`."""
    if isinstance(interval, IV.mpc):
        return MP.mpc(middle(interval.real), middle(interval.imag))
    return sum(ends(interval)) / 2


def width(interval: Interval) -> float:
    """Roughly how wide it is."""
    low, high = ends(interval)
    return float(high - low)


def may_vanish(interval: Interval) -> bool:
    """Whether it holds zero."""
    if isinstance(interval, IV.mpc):
        return may_vanish(interval.real) and may_vanish(interval.imag)
    low, high = ends(interval)
    return not (low > 0 or high < 0)


def is_zero(interval: Interval) -> bool:
    """Whether it holds nothing else."""
    return not isinstance(interval, IV.mpc) and ends(interval) == (0, 0)


def hull(intervals: Iterable[Interval]) -> Interval:
    """The least interval that holds them all."""
    lows, highs = zip(*map(ends, intervals))
    return between(min(lows), max(highs))


def common(a: Interval, b: Interval) -> Interval | None:
    """What two intervals share, if anything."""
    lows, highs = zip(ends(a), ends(b))
    return between(max(lows), min(highs)) if max(lows) <= min(highs) else None


def outwards(interval: Interval) -> tuple[float, float]:
    """Floats that hold the interval, whether they are read in binary or as the decimals that they print as."""

    def beyond(end: Any, way: float) -> float:
        near = float(end)
        is_plain = math.isinf(end) or (near == end and ends(exact(near)) == (end, end))
        return near if is_plain else math.nextafter(math.nextafter(near, way), way)

    return beyond(ends(interval)[0], -math.inf), beyond(ends(interval)[1], math.inf)


_ROUNDING, _ZERO = around(1, MP.mpf(10) ** -DIGITS), exact(0)


def _monotone(function: Callable[[Any], Any], x: Interval) -> Interval:
    """From its values at the ends, which mpmath gives to ten more digits than are kept."""
    values = [function(end) for end in ends(x)]
    if any(isinstance(value, MP.mpc) for value in values):
        raise ComputationError("a function is undefined there, or within rounding of where it is.")
    return between(min(values), max(values)) * _ROUNDING


_exp_of_end = lru_cache(maxsize=4096)(MP.exp)  # neighbouring boxes share their ends


def exp(x: Interval) -> Interval:
    """The exponential, real or complex."""
    if isinstance(x, IV.mpc):
        return exp(x.real) * IV.mpc(IV.cos(x.imag), IV.sin(x.imag))
    if is_zero(x):
        return x + 1
    low, high = ends(x)
    low, high = -MP.inf if low < -_HUGE else min(low, _HUGE), MP.inf if high > _HUGE else max(high, -_HUGE)
    return _monotone(_exp_of_end, between(low, high))


def _bernoulli(x: Any) -> Any:
    """x/(exp(x) - 1), which falls from infinity through 1 to 0."""
    return abs(min(x, 0)) if MP.isinf(x) else x / MP.expm1(x) if x else MP.one


def _times(a: Interval, b: Interval) -> Interval:
    """mpmath leaves zero times an unbounded interval open, but each number in one is finite."""
    return _ZERO if _ZERO._mpi_ in (getattr(a, "_mpi_", None), getattr(b, "_mpi_", None)) else a * b


def _inverse(x: Interval, wide: bool) -> Interval:
    if is_zero(x):
        raise Undefined("an expression divides by zero there.")
    if not wide and may_vanish(x):
        raise ComputationError("a divisor is zero there, or within rounding of it.")
    return 1 / x


def _log(x: Interval, wide: bool) -> Interval:
    low, high = ends(x)
    if high <= 0:
        raise Undefined("a root or logarithm is undefined there.")
    if low <= 0 and not wide:
        raise ComputationError("a root or logarithm is undefined there, or within rounding of where it is.")
    return _monotone(MP.log, between(max(low, 0), high))


def _power(base: Interval, exponent: Interval, wide: bool) -> Interval:
    (low, high), (least, most) = ends(base), ends(exponent)
    if least == most and least == int(least):
        return base ** int(least) if least >= 0 else _inverse(base ** -int(least), wide)
    if low == high == 0 < least:
        return base
    if wide and (low < 0 or high == 0) and (MP.isinf(least) or MP.ceil(least) <= most):  # it may be a whole power
        return between(-MP.inf, MP.inf)
    if wide and high == 0 < most:
        return _ZERO
    return exp(_times(exponent, _log(base, wide)))


_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "exp": exp,
    "sin": IV.sin,
    "cos": IV.cos,
    **{name: partial(_monotone, getattr(MP, name)) for name in ("tanh", "atan", "acos")},
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: hull((exp(end) + exp(-end)) / 2 for end in map(IV.mpf, ends(abs(x)))),
    "bernoulli": partial(_monotone, _bernoulli),
    "re": lambda z: z.real,
    "im": lambda z: z.imag,
    "abs": abs,
    "Abs": abs,
    "sign": lambda x: between(*map(MP.sign, ends(x))),
    "min": lambda *items: between(*map(min, zip(*map(ends, items)))),
    "max": lambda *items: between(*map(max, zip(*map(ends, items)))),
    "lambertw": lambda k, x: _monotone(lambda end: MP.lambertw(end, int(middle(k))), x),
}
_FUNCTIONS["Max"] = _FUNCTIONS["max"]


def enclose(
    expression: sp.Basic, value: Callable[[str], Interval], seen: dict | None = None, wide: bool = False
) -> Interval:
    """An interval that holds the expression whenever each name lies in its `value`. `seen` keeps shared parts.

    A pole, a kink or the end of a function's domain among those values is an error. If they are `wide` it is not, and
    the interval holds the expression wherever that is defined.
    """
    seen = {} if seen is None else seen

    def walk(node: Any) -> Interval:
        if (known := seen.get(node)) is None:
            known = seen[node] = value(node.name) if node.is_Symbol else apply(node)
        return known

    def apply(node: Any) -> Interval:
        if node.is_Add or node.is_Mul:
            return reduce(add if node.is_Add else _times if wide else mul, map(walk, node.args))
        if node.is_Atom:
            return _constant(node)
        if node.is_Pow and node.exp.is_Integer:
            return walk(node.base) ** node.exp.p if node.exp.p >= 0 else _inverse(walk(node.base) ** -node.exp.p, wide)
        if node.is_Pow:
            return _power(walk(node.base), walk(node.exp), wide)
        if node.is_Piecewise:
            last = next(k for k, (_, when) in enumerate(node.args) if False not in outcomes(when))
            values = [walk(piece) for piece, when in node.args[: last + 1] if True in outcomes(when)]
            return hull(values) if values[1:] else values[0]
        name, arguments = node.func.__name__, list(map(walk, node.args))
        if name in ("log", "tan"):
            (x,) = arguments
            return _log(x, wide) if name == "log" else IV.sin(x) * _inverse(IV.cos(x), wide)
        if name not in _FUNCTIONS:
            raise ComputationError(f"interval arithmetic has no {name}.")
        return _FUNCTIONS[name](*arguments)

    def outcomes(when: Any) -> set[bool]:
        if not when.is_Relational:  # true, false, And, Or, Not or ITE
            return {bool(when.func(*case) if case else when) for case in product(*map(outcomes, when.args))}
        low, high = (int(MP.sign(end)) for end in ends(walk(when.lhs) - walk(when.rhs)))
        possible = {bool(when.func(sign, 0)) for sign in range(low, high + 1)}
        if len(possible) > 1 and not wide:
            raise ComputationError("the values lie within rounding of a kink of abs, min or max.")
        return possible

    return walk(expression)


def enclose_all(expressions: Iterable[sp.Basic], values: Values, wide: bool = False) -> list[Interval]:
    """`enclose` for each."""
    seen: dict = {}
    return [enclose(expression, values.__getitem__, seen, wide) for expression in expressions]


@lru_cache(maxsize=4096, typed=True)
def _constant(node: sp.Expr) -> Interval:
    if node.is_Rational:
        return IV.mpf(node.p) / node.q
    if node in (sp.E, sp.pi):
        return +IV.pi if node is sp.pi else exp(exact(1))
    if not node.is_Float:
        raise Undefined("an expression is undefined there.")
    return exact(float(node))


def solve(matrix: Sequence[Box], vector: Box) -> list[Interval]:
    """Gauss's elimination, real or complex. It is an error if a matrix within the intervals may be singular."""
    rows = [[*row, entry] for row, entry in zip(matrix, vector, strict=True)]
    for k in range(len(rows)):
        pivot = rows.pop(max(range(k, len(rows)), key=lambda i: abs(middle(rows[i][k]))))
        scale = _inverse(pivot[k], wide=False)
        pivot = [entry * scale for entry in pivot]
        rows = [[a - row[k] * b for a, b in zip(row, pivot)] for row in rows]
        rows.insert(k, pivot)
    return [row[-1] for row in rows]


def dot(a: Box, b: Box) -> Interval:
    """The sum of products, with no conjugate."""
    return sum(map(mul, a, b), _ZERO)
