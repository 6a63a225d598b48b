"""Interval arithmetic at 60 digits: an expression's value with a bound on its error, and roots enclosed alike."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import mpmath
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from foodchain.errors import ComputationError, InputError, quoted
from foodchain.model.algebra import jacobian

DIGITS = 60
Interval = Any
Values = Mapping[str, Interval]

# Contexts of our own, so that nobody else's precision changes.
MP, IV = mpmath.mp.clone(), MPIntervalContext()
MP.dps, IV.dps = DIGITS + 10, DIGITS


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


def _monotone(function: Callable[[Any], Any], x: Interval) -> Interval:
    values = [function(end) for end in ends(x)]
    if any(isinstance(value, MP.mpc) for value in values):
        raise ComputationError("a function is undefined there, or within rounding of where it is.")
    return between(min(values), max(values)) * around(1, MP.mpf(10) ** -DIGITS)


def _power(base: Interval, exponent: Interval) -> Interval:
    if ends(base) == (0, 0) and ends(exponent)[0] > 0:
        return base
    return IV.exp(exponent * _monotone(MP.log, base))


_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "exp": IV.exp,
    "sin": IV.sin,
    "cos": IV.cos,
    "tan": lambda x: IV.sin(x) / IV.cos(x),
    **{name: partial(_monotone, getattr(MP, name)) for name in ("log", "sinh", "tanh", "atan", "acos")},
    "cosh": lambda x: _monotone(MP.cosh, abs(x)),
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


def enclose(expression: sp.Basic, value: Callable[[str], Interval], seen: dict | None = None) -> Interval:
    """An interval that holds the expression whenever each name lies in its `value`. `seen` keeps shared parts."""
    seen = {} if seen is None else seen

    def walk(node: Any) -> Interval:
        if node not in seen:
            seen[node] = value(node.name) if node.is_Symbol else apply(node)
        return seen[node]

    def apply(node: Any) -> Interval:
        if node.is_Atom:
            return IV.mpf(node.p) / node.q if node.is_Rational else IV.pi if node is sp.pi else _constant(node)
        if node.is_Piecewise:
            return walk(next(piece for piece, when in node.args if applies(when)))
        if node.is_Pow:
            return walk(node.base) ** int(node.exp) if node.exp.is_Integer else _power(*map(walk, node.args))
        if node.is_Add or node.is_Mul:
            return reduce(add if node.is_Add else mul, map(walk, node.args))
        if node.func.__name__ not in _FUNCTIONS:
            raise InputError(f"{quoted(node)} cannot be evaluated. Differentiate smooth functions only.")
        return _FUNCTIONS[node.func.__name__](*map(walk, node.args))

    def applies(when: Any) -> bool:
        if not when.is_Relational:  # true, false, And, Or, Not or ITE
            return bool(when.func(*map(applies, when.args)) if when.args else when)
        low, high = (bool(when.func(int(MP.sign(end)), 0)) for end in ends(walk(when.lhs) - walk(when.rhs)))
        if low != high:
            raise ComputationError("the values lie within rounding of a kink of abs, min or max.")
        return low

    return walk(expression)


def _constant(node: sp.Expr) -> Interval:
    if node is sp.E:
        return IV.exp(1)
    if not node.is_Float:
        raise ComputationError("an expression is undefined there.")
    return exact(float(node))


def enclosed_root(equations: Sequence[sp.Expr], guess: Mapping[sp.Symbol, Any], values: Values) -> dict[str, Interval]:
    """`values`, with a box beside the guess that holds exactly one root: Newton's method, then Krawczyk's test."""
    names, rows = [unknown.name for unknown in guess], _slopes(tuple(equations), tuple(guess))
    if not names:
        return dict(values)

    def at(box: Sequence[Interval], expressions: Sequence[Sequence[sp.Expr]]) -> list[list[Interval]]:
        known, seen = {**values, **dict(zip(names, box))}, dict[Any, Any]()
        return [[enclose(entry, known.__getitem__, seen) for entry in row] for row in expressions]

    x = start = MP.matrix([MP.mpf(number) for number in guess.values()])
    sizes = [abs(entry) + MP.norm(start) / 1e6 or 1 for entry in start]
    failure = ComputationError("it could not be refined to high precision: it is degenerate, or not quite a solution.")
    for _ in range(12):
        point = list(map(exact, x))
        try:
            inverse = MP.inverse(MP.matrix([list(map(middle, row)) for row in at(point, rows)]))
        except (ZeroDivisionError, TypeError):  # mpmath's two ways of saying singular
            raise failure from None
        residual = at(point, [equations])[0]
        step = inverse * MP.matrix(list(map(middle, residual)))
        if all(abs(change) < 1e-45 * size for change, size in zip(step, sizes)):
            break
        x = x - step
    radii, inverse = [around(0, 1e-40 * size) for size in sizes], [list(map(exact, row)) for row in inverse.tolist()]
    columns = list(zip(*at(list(map(add, point, radii)), rows)))
    for i, row in enumerate(inverse):
        shrunk = [(i == j) - sum(map(mul, row, column)) for j, column in enumerate(columns)]
        image = sum(map(mul, shrunk, radii)) - sum(map(mul, row, residual))
        if not (ends(abs(image))[1] < 0.5e-40 * sizes[i] and abs(x[i] - start[i]) < 1e-4 * sizes[i]):
            raise failure
    return {**values, **dict(zip(names, map(add, point, radii)))}


@lru_cache(maxsize=64)
def _slopes(equations: tuple[sp.Expr, ...], unknowns: tuple[sp.Symbol, ...]) -> list[list[sp.Expr]]:
    return jacobian(equations, unknowns)
