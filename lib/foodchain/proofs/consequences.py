"""Equations that follow from a system's, in forms that intervals bound well. They only ever rule places out.

So it does no harm if one has roots that the system lacks, as it may once denominators are cleared and unknowns
eliminated. That is what bounds the roots in an unbounded domain, and sees past a pole.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import sympy as sp

from foodchain.budgets import is_spent
from foodchain.model.algebra import factor_out

# Algebra cannot be interrupted, so it is kept to sizes that take moments.
_MOST_TERMS, _MOST_TO_FACTORISE, _MOST_FOR_RESULTANT = 400, 60, 200
_BERNOULLI = sp.Function("bernoulli")


class Split(NamedTuple):
    """part × slope + rest = 0. The part is an unknown, or exp(rate × unknown + shift). The others may depend on it."""

    part: sp.Expr
    slope: sp.Expr
    rest: sp.Expr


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
    expressions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], is_never_zero: Callable[[sp.Expr], bool]
) -> tuple[list[sp.Expr], list[Split], list[sp.Symbol]]:
    """The equations' numerators, and what is left as unknowns are eliminated one by one.

    Those that cannot be split come first, then the others as splits, and then the unknowns
    that follow linearly from the rest.
    """
    if not unknowns:
        return [], [], []
    atoms: dict[sp.Expr, sp.Symbol] = {x: x for x in unknowns}
    fractions = [_fraction(expression, atoms) for expression in expressions]
    ring, back = sp.ring(list(atoms.values()), sp.QQ)[0], {name: atom for atom, name in atoms.items()}
    meanings = [back[name] for name in ring.symbols]

    products: list[sp.Expr] = []

    def reduced(p: Any) -> Any:
        """Without the factors that cannot vanish."""
        if p.is_ground or len(p) > _MOST_TO_FACTORISE or sum(p.degrees()) > 40:
            return p
        kept = [f for f, _ in p.factor_list()[1] if not is_never_zero(_horner(f, meanings))]
        if len(kept) > 1:  # a product of factors is bounded far better than the same multiplied out
            products.append(sp.Mul(*(_horner(f, meanings) for f in kept), evaluate=False))
        return prod(kept, start=ring.one)

    waiting = [reduced(p) for top, _ in fractions if _terms(top) <= _MOST_TERMS and (p := ring(top))]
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
        if isinstance(node, sp.tan):
            return named(sp.sin(*node.args)) / named(sp.cos(*node.args))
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
