"""Equations that follow from a system's, in forms that intervals bound well. They only ever rule places out.

So it does no harm if one has roots that the system lacks, as it may once denominators are cleared and unknowns
eliminated. That is what bounds the roots in an unbounded domain, and sees past a pole.

This is the one place where a proof trusts SymPy. It is given only sums, products, whole powers and exp, in exact
fractions, and whatever it only rearranges is compared with the typed equations at seeded points.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from foodchain.budgets import is_spent
from foodchain.errors import InternalError
from foodchain.model.algebra import factor_out
from foodchain.proofs.intervals import enclose
from foodchain.proofs.krawczyk import Equations
from foodchain.reference.arithmetic import Arithmetic
from foodchain.reference.intervals import (
    MP,
    Box,
    Grade,
    Interval,
    Undefined,
    between,
    common,
    ends,
    exact,
    hull,
    may_vanish,
    width,
)  # fmt: skip

# Algebra cannot be interrupted, so it is kept to sizes that take moments.
_MOST_TERMS, _MOST_TO_FACTORISE, _MOST_FOR_RESULTANT = 400, 60, 200
_HIGHEST_POWER = 1_000  # of a state that SymPy is shown
_MOST_TRIALS, _ENOUGH_TRIALS = 12, 2  # seeded points, and those among them at which an equation has a value
_BERNOULLI, _POWER, _MAX, _SWITCH = map(sp.Function, ("bernoulli", "power", "max", "if_at_least"))
_PART = sp.Symbol("the part")


class _Symbolic(Arithmetic):
    """SymPy's expressions. Every function but exp is a mere name to it, so that it rewrites none."""

    def number(self, text: str) -> sp.Expr:
        return sp.Rational(*Fraction(text).as_integer_ratio())

    def pi(self) -> sp.Expr:
        return sp.pi

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        is_plain = exponent.is_Integer and abs(exponent) <= _HIGHEST_POWER and not base.is_Rational
        return base**exponent if is_plain else _POWER(base, exponent)

    def function(self, name: str, x: sp.Expr) -> sp.Expr:
        if name == "tan":
            return self.function("sin", x) / self.function("cos", x)
        return sp.exp(x) if name == "exp" else sp.Function(name)(x)

    def if_at_least(self, a: sp.Expr, b: sp.Expr, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
        return _SWITCH(a, b, then, otherwise)

    def maximum(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        return sp.Function("abs")(a) if a == -b else _MAX(a, b)


def _symbol(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


class Split(NamedTuple):
    """part × slope + rest = 0. The part is an unknown, or exp(rate × unknown + shift). The others may depend on it."""

    part: sp.Expr
    slope: sp.Expr
    rest: sp.Expr


class Consequences:
    """What follows from some equations in a domain, for the roots at which no `nonzero` unknown is zero.

    The `gone` unknowns follow linearly from the others.
    """

    def __init__(self, equations: Equations, domain: Box, nonzero: Collection[str]) -> None:
        self.equations, self.domain, self.nonzero = equations, domain, nonzero
        unknowns = list(map(_symbol, equations.unknowns))
        expressions = equations.program.run(_Symbolic(), _symbol)
        shapes = [reshaped(expression, unknowns) for expression in expressions]
        own = [list(splits(expression, unknowns)) for expression in expressions]
        atoms: dict[sp.Expr, sp.Symbol] = {x: x for x in unknowns}
        fractions = [_fraction(expression, atoms) for expression in expressions]
        self._check(shapes, own, fractions, atoms)
        numerators, derived, gone = eliminated([top for top, _ in fractions], atoms, unknowns, self._is_never_zero)
        self.plain, self.gone = [*shapes, *numerators], [x.name for x in gone]
        self.splits = list(dict.fromkeys([*reversed(derived), *(split for each in own for split in each)]))
        self.inverses = {split.part: _inverse(split.part, unknowns) for split in self.splits}

    def _values(self, box: Box) -> dict[str, Interval]:
        named = self.equations.named(box)
        return {name: exact(value) for name, value in named.items() if not isinstance(value, Fraction)}

    def _is_never_zero(self, factor: sp.Expr) -> bool:
        if factor.is_Symbol and factor.name in self.nonzero:
            return True
        try:
            return not may_vanish(enclose(factor, self._values(self.domain).__getitem__, wide=True))
        except Undefined:  # the factor is kept, and rules the domain out by itself
            return False

    def _check(self, shapes: Sequence[sp.Expr], own: Sequence[list[Split]], fractions: Sequence, atoms: dict) -> None:
        """Raise an InternalError unless each form of each equation has the typed equation's value at seeded points."""
        passes = [0] * len(shapes)
        meanings = {name.name: atom for atom, name in atoms.items() if atom != name}
        for point in _trial_points(self.domain):
            values = self._values(point)
            value = partial(_with_atoms, values=values, meanings=meanings, seen={})
            for i, typed in enumerate(self.equations.program.ranges(values)):
                if typed.grade < Grade.DEFINED or passes[i] == _ENOUGH_TRIALS:
                    continue
                try:
                    forms = [value(shapes[i]), value(fractions[i][0]) / value(fractions[i][1])]
                    forms += [value(part) * value(slope) + value(rest) for part, slope, rest in own[i]]
                except Undefined:
                    forms = []
                if not forms or any(common(form, typed.values) is None for form in forms):
                    raise InternalError("an equation, as rearranged for a proof, differs from the one typed.")
                passes[i] += 1
            if min(passes) == _ENOUGH_TRIALS:
                return

    def narrowed(self, box: Box) -> Box | None:
        """The part of a box in which a root can lie, after one pass over the consequences. None if there is none."""
        values, seen = self._values(box), dict[sp.Basic, Any]()
        try:
            if not all(may_vanish(enclose(f, values.__getitem__, seen, wide=True)) for f in self.plain):
                return None
            for split in self.splits:
                part, slope, rest = (enclose(term, values.__getitem__, seen, wide=True) for term in split)
                (name, inverse), side = self.inverses[split.part], _solutions(part, slope, rest)
                if side is part:
                    continue
                if side is not None and inverse is not _PART:
                    side = enclose(inverse, {**values, _PART.name: side}.__getitem__, wide=True)
                if side is None or (side := common(side, values[name])) is None:
                    return None
                if is_much_narrower(side, values[name]):
                    seen.clear()
                values[name] = side
        except Undefined:  # each part of a consequence is a part of an equation, and all of those are in use
            return None
        return [values[name] for name in self.equations.unknowns]


def _with_atoms(form: sp.Expr, values: dict[str, Interval], meanings: dict[str, sp.Expr], seen: dict) -> Interval:
    """`enclose`, for a form in which some names stand for expressions."""

    def value(name: str) -> Interval:
        return values[name] if name in values else _with_atoms(meanings[name], values, meanings, seen)

    return enclose(form, value, seen, wide=True)


def _trial_points(domain: Box) -> Iterator[Box]:
    """Seeded points, of order one where the domain has room for that."""
    random = np.random.default_rng(0)
    for _ in range(_MOST_TRIALS):
        point = []
        for low, high in (map(float, ends(side)) for side in domain):
            size, share = random.choice([-1, 1]) * 10 ** random.uniform(-1, 1), random.uniform()
            choices = [size, -size, low + share * (high - low), low + abs(size), high - abs(size)]
            point.append(exact(next((float(x) for x in choices if low < x < high), size)))
        yield point


def _inverse(part: sp.Expr, unknowns: Sequence[sp.Symbol]) -> tuple[str, sp.Expr]:
    """The unknown in the part of a split, and its value in terms of the part's."""
    (x,) = part.free_symbols & set(unknowns)
    if part == x:
        return x.name, _PART
    shift, rate = part.args[0].xreplace({x: sp.S.Zero}), part.args[0].diff(x)
    return x.name, (sp.log(_PART) - shift) / rate


def _solutions(side: Interval, slope: Interval, rest: Interval) -> Interval | None:
    """The part of a side on which x × slope + rest can be zero."""
    if may_vanish(slope) and may_vanish(rest):
        return side
    low, high = ends(slope)
    signed = [between(a, b) for a, b in ((max(low, 0), high), (low, min(high, 0))) if a <= b and (a or b)]
    parts = [part for each in signed if (part := common(side, -rest / each)) is not None]
    return hull(parts) if parts else None


def is_much_narrower(new: Interval, old: Interval) -> bool:
    """Whether a side has shrunk enough for another pass to pay."""
    return width(new) < 0.7 * width(old) or sum(map(MP.isinf, ends(new))) < sum(map(MP.isinf, ends(old)))


def is_solvable(part: sp.Expr, unknowns: Sequence[sp.Symbol]) -> bool:
    """Whether it can be the part of a split."""
    inside = part.free_symbols & set(unknowns)
    is_plain = isinstance(part, sp.exp) and len(inside) == 1 and part.args[0].is_polynomial(*inside)
    return part in unknowns or (is_plain and (rate := part.args[0].diff(*inside)).is_Rational and rate != 0)


def reshaped(expression: sp.Expr, unknowns: Sequence[sp.Symbol]) -> sp.Expr:
    """The same value, with x/(a + b x) written with one x, and w/(exp(w) - 1) as a function that is finite at 0."""

    def product_of(node: sp.Expr) -> sp.Expr:
        for top, bottom in product(node.args, repeat=2) if node.is_Mul else ():
            if not (bottom.is_Pow and bottom.exp == -1 and bottom.base.is_Add and top.has(*unknowns)):
                continue
            others = [part for part in node.args if part not in (top, bottom)]
            fixed, moving = bottom.base.as_independent(*unknowns, as_Add=True)
            size, shape = moving.as_independent(*unknowns, as_Add=False)
            if shape == top and size.is_number and size.is_nonzero:
                return product_of(sp.Mul(*others, 1 / size)) * (1 - fixed * bottom)
            is_gate = isinstance(shape, sp.exp) and fixed == -size and top.is_polynomial(*unknowns)
            if is_gate and (ratio := sp.cancel(top / shape.args[0])).is_polynomial(*unknowns):
                return product_of(sp.Mul(*others, ratio / size)) * _BERNOULLI(shape.args[0])
        return node

    return sp.bottom_up(expression, product_of)


def splits(expression: sp.Expr, unknowns: Sequence[sp.Symbol]) -> Iterator[Split]:
    """An equation solved for each part that is a factor of some of its terms, or in which they are linear."""
    x = sp.Dummy()
    for part in (part for part in (*unknowns, *sp.ordered(expression.atoms(sp.exp))) if is_solvable(part, unknowns)):
        slopes, rests = [], []
        for term in sp.Add.make_args(expression.xreplace({part: x})):
            power, rest = factor_out(term, x)
            fixed, moving = term.as_independent(x, as_Add=False)
            if power:
                slopes.append(x ** (power - 1) * rest)
            elif moving.is_Add and moving.is_polynomial(x) and not moving.diff(x).has(x):
                slopes.append(fixed * moving.diff(x))
                rests.append(fixed * moving.xreplace({x: sp.S.Zero}))
            else:
                rests.append(term)
        if slopes:
            yield Split(part, *(reshaped(sp.Add(*terms).xreplace({x: part}), unknowns) for terms in (slopes, rests)))


def eliminated(
    numerators: Sequence[sp.Expr],
    atoms: dict[sp.Expr, sp.Symbol],
    unknowns: Sequence[sp.Symbol],
    is_never_zero: Callable[[sp.Expr], bool],
) -> tuple[list[sp.Expr], list[Split], list[sp.Symbol]]:
    """The equations' numerators, and what is left as unknowns are eliminated one by one.

    Those that cannot be split come first, then the others as splits, and then the unknowns
    that follow linearly from the rest.
    """
    ring, back = sp.ring(list(atoms.values()), sp.QQ)[0], {name: atom for atom, name in atoms.items()}
    meanings = [back[name] for name in ring.symbols]

    products: list[sp.Expr] = []

    def reduced(p: Any) -> Any:
        """Without the factors that cannot vanish."""
        if p.is_ground or len(p) > _MOST_TO_FACTORISE or sum(p.degrees()) > 40:
            return p
        content, factors = p.factor_list()
        if prod((f**k for f, k in factors), start=ring(content)) != p:
            raise InternalError("the factors of a polynomial in a proof do not multiply back to it.")
        kept = [f for f, _ in factors if not is_never_zero(_horner(f, meanings))]
        if len(kept) > 1:  # a product of factors is bounded far better than the same multiplied out
            products.append(sp.Mul(*(_horner(f, meanings) for f in kept), evaluate=False))
        return prod(kept, start=ring.one)

    waiting = [reduced(p) for top in numerators if _terms(top) <= _MOST_TERMS and (p := ring(top))]
    found, gone, indices = list(waiting), list[int](), range(len(unknowns))
    # An unknown inside exp or a root stays.
    free = [i for i in indices if not any(atom.has(unknowns[i]) for atom in meanings[len(unknowns) :])]
    while len(waiting) > 1 and not is_spent():
        pivots = [(p.degree(i), len(p), i, k) for k, p in enumerate(waiting) for i in free if p.degree(i) > 0]
        if not pivots:
            break
        degree, _, i, k = min(pivots)
        pivot = waiting.pop(k)
        changed = [reduced(r) for q in waiting if q.degree(i) > 0 and (r := _without(q, pivot, i))]
        waiting, found, gone = (
            [q for q in waiting if q.degree(i) <= 0] + changed,
            found + changed,
            gone + [i] * (degree == 1),
        )
    parts = [i for i, part in enumerate(meanings) if is_solvable(part, unknowns)]
    solved = [(i, p, p.coeff_wrt(i, 0)) for p in found for i in parts if p.degree(i) > 0]
    return (
        products + [_horner(p, meanings) for p in found if all(p.degree(i) <= 0 for i in parts)],
        [
            Split(meanings[i], _horner((p - c).quo(ring.gens[i]), meanings, i), _horner(c, meanings))
            for i, p, c in solved
        ],
        [unknowns[i] for i in gone],
    )


def _fraction(node: sp.Expr, atoms: dict[sp.Expr, sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """A numerator and a denominator, in which whatever is not rational has a name in `atoms`."""

    def named(node: sp.Expr) -> sp.Expr:
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(named, node.args))
        return node if node.is_Rational else atoms.setdefault(node, sp.Dummy())

    return sp.fraction(sp.together(named(node)))


def _terms(node: sp.Expr) -> float:
    """At most how many terms it has when multiplied out."""
    if node.is_Pow:
        return sp.binomial(_terms(node.base) + abs(node.exp) - 1, abs(node.exp))
    return sum(map(_terms, node.args)) if node.is_Add else prod(map(_terms, node.args))


def _without(p: Any, pivot: Any, i: int) -> Any:
    """A combination of two polynomials that is free of the i-th unknown, or None if it would be too large."""
    if pivot.degree(i) == 1 and len(p) * len(pivot) ** min(p.degree(i), 3) <= 50 * _MOST_TERMS and p.degree(i) < 12:
        result = p.prem(pivot, i)
    elif len(p) * len(pivot) <= _MOST_FOR_RESULTANT and p.degree(i) * pivot.degree(i) <= 16:
        result = p.ring(sp.resultant(p.as_expr(), pivot.as_expr(), p.ring.symbols[i]))
    else:
        return None
    return result if len(result) <= _MOST_TERMS else None


def _horner(p: Any, meanings: Sequence[sp.Expr], first: int | None = None) -> sp.Expr:
    """Horner's form, whose sign is plain far out, where the leading term rules."""
    if p.is_ground:
        return p.as_expr()
    i = first if first is not None and p.degree(first) > 0 else next(i for i, k in enumerate(p.degrees()) if k)
    powers = sorted({monomial[i] for monomial in p}, reverse=True)
    form = sp.S.Zero
    for power, lower in zip(powers, [*powers[1:], 0]):
        form = sp.Add(form, _horner(p.coeff_wrt(i, power), meanings), evaluate=form == 0)
        form = sp.Mul(form, meanings[i] ** (power - lower), evaluate=False) if power else form
    return form
