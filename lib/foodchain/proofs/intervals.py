"""SymPy's expressions in interval arithmetic: the formulas of claims, and the consequences that rule boxes out."""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import lru_cache, partial, reduce
from itertools import product
from typing import Any

import sympy as sp

from foodchain.reference.intervals import (
    MP,
    NOWHERE,
    RANGES,
    Grade,
    Interval,
    Range,
    Ranges,
    around,
    between,
    ends,
    exact,
    middle,
    monotone,
)  # fmt: skip

_CANCELLED = 1e-40  # of a constant that SymPy keeps to 60 digits, and may have lost some of. No proof rests on one


def _bernoulli(x: Any) -> Any:
    """x/(exp(x) - 1), which falls from infinity through 1 to 0."""
    return abs(min(x, 0)) if MP.isinf(x) else x / MP.expm1(x) if x else MP.one


# Those that the grammar of models lacks, or builds from others.
_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "acos": partial(monotone, MP.acos),
    "bernoulli": partial(monotone, _bernoulli),
    "re": lambda z: z.real,
    "im": lambda z: z.imag,
    "sign": lambda x: between(*map(MP.sign, ends(x))),
    "min": lambda *items: between(*map(min, zip(*map(ends, items)))),
    "lambertw": lambda k, x: monotone(lambda end: MP.lambertw(end, int(middle(k))), x),
}


def enclose(
    expression: sp.Basic,
    value: Callable[[str], Interval],
    seen: dict | None = None,
    wide: bool = False,
    ranges: Ranges = RANGES,
) -> Interval:
    """An interval that holds the expression whenever each name lies in its `value`. `seen` keeps shared parts.

    A pole, a kink or the end of a function's domain among those values is an error. If they are `wide` it is not, and
    the interval holds the expression wherever that is defined.
    """
    seen = {} if seen is None else seen

    def walk(node: Any) -> Range:
        if (known := seen.get(node)) is None:
            known = seen[node] = Range(value(node.name)) if node.is_Symbol else apply(node)
        return known

    def apply(node: Any) -> Range:
        if node.is_Add or node.is_Mul:
            return reduce(ranges.add if node.is_Add else ranges.multiply, map(walk, node.args))
        if node.is_Atom:
            return _constant(node)
        if node.is_Pow and node.exp.is_Integer:
            return ranges.whole_power(walk(node.base), node.exp.p)
        if node.is_Piecewise:
            return piecewise(node.args)
        name, arguments = node.func.__name__, list(map(walk, node.args))
        if name in ("Pow", "power"):
            return ranges.power(*arguments)
        if name == "if_at_least":
            return ranges.if_at_least(*arguments)
        if name in ("max", "Max"):
            return reduce(ranges.maximum, arguments)
        if name in ("abs", "Abs"):
            return ranges.absolute(*arguments)
        if name not in _FUNCTIONS:
            return ranges.function(name, arguments[0])
        grade = min(argument.grade for argument in arguments)
        if grade is Grade.UNDEFINED:
            return NOWHERE
        return Range(_FUNCTIONS[name](*(argument.values for argument in arguments)), grade)

    def piecewise(cases: Iterable[tuple[Any, Any]]) -> Range:
        pieces = []
        for piece, when in cases:
            possible = outcomes(when)
            if True in possible:
                pieces.append(walk(piece))
            if False not in possible:
                break
        return pieces[0] if len(pieces) == 1 else ranges.either(pieces)

    def outcomes(when: Any) -> set[bool]:
        if not when.is_Relational:  # true, false, And, Or, Not or ITE
            return {bool(when.func(*case) if case else when) for case in product(*map(outcomes, when.args))}
        gap = walk(when.lhs).checked(least) - walk(when.rhs).checked(least)
        low, high = (int(MP.sign(end)) for end in ends(gap))
        return {bool(when.func(sign, 0)) for sign in range(low, high + 1)}

    least = Grade.PARTLY_DEFINED if wide else Grade.CONTINUOUS
    return walk(expression).checked(least)


def enclose_all(expressions: Iterable[sp.Basic], values: Mapping[str, Interval], wide: bool = False) -> list[Interval]:
    """`enclose` for each."""
    seen: dict = {}
    return [enclose(expression, values.__getitem__, seen, wide) for expression in expressions]


@lru_cache(maxsize=4096, typed=True)
def _constant(node: sp.Expr) -> Range:
    if node.is_Rational:
        return Range(exact(Fraction(node.p, node.q)))
    if node is sp.pi:
        return RANGES.pi()
    if node is sp.E:
        return RANGES.function("exp", RANGES.number("1"))
    if not node.is_Float:
        return NOWHERE
    value = MP.make_mpf(node._mpf_)
    return Range(around(value, abs(value) * max(_CANCELLED, MP.ldexp(1, 4 - node._prec))))
