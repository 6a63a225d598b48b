"""Whether a term is identically zero, which intervals cannot show: it is multiplied out in exact fractions."""

from collections import Counter
from collections.abc import Hashable
from fractions import Fraction
from typing import NamedTuple

from foodchain.proofs.terms import Program, Term
from foodchain.reference.arithmetic import Arithmetic

_MOST_PRODUCTS = 20_000  # of two monomials, in one multiplication: a tenth of a second
_HIGHEST_POWER = 12  # that is multiplied out


class Atom(NamedTuple):
    """A name, or an operation on polynomials that gives none, such as a reciprocal."""

    operation: str
    arguments: tuple[Hashable, ...]


Monomial = frozenset[tuple[Atom, int]]
Polynomial = frozenset[tuple[Monomial, Fraction]]


class _TooLarge(Exception):
    """Multiplying out would take too long."""


def _atom(operation: str, *arguments: Hashable) -> Polynomial:
    return frozenset({(frozenset({(Atom(operation, arguments), 1)}), Fraction(1))})


def _collected(pairs: list[tuple[Monomial, Fraction]]) -> Polynomial:
    sums: dict[Monomial, Fraction] = {}
    for monomial, coefficient in pairs:
        sums[monomial] = sums.get(monomial, 0) + coefficient
    return frozenset(pair for pair in sums.items() if pair[1])


def _product(a: Monomial, b: Monomial) -> Monomial:
    return frozenset((Counter(dict(a)) + Counter(dict(b))).items())


class _Polynomials(Arithmetic):
    def number(self, text: str) -> Polynomial:
        return _collected([(frozenset(), Fraction(text))])

    def pi(self) -> Polynomial:
        return _atom("pi")

    def negate(self, x: Polynomial) -> Polynomial:
        return frozenset((monomial, -coefficient) for monomial, coefficient in x)

    def add(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return _collected([*a, *b])

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > _MOST_PRODUCTS:
            raise _TooLarge
        return _collected([(_product(m, n), c * d) for m, c in a for n, d in b])

    def divide(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return self.multiply(a, _atom("reciprocal", b))

    def whole_power(self, base: Polynomial, times: int) -> Polynomial:
        return self.multiply(base, self.whole_power(base, times - 1)) if times else self.number("1")

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        times = dict(exponent).get(frozenset())
        if len(exponent) != 1 or times is None or times.denominator != 1 or abs(times) > _HIGHEST_POWER:
            return _atom("power", base, exponent)
        return self.whole_power(base if times > 0 else _atom("reciprocal", base), abs(times.numerator))

    def function(self, name: str, x: Polynomial) -> Polynomial:
        return _atom(name, x)

    def if_at_least(self, a: Polynomial, b: Polynomial, then: Polynomial, otherwise: Polynomial) -> Polynomial:
        return _atom("if_at_least", a, b, then, otherwise)

    def maximum(self, a: Polynomial, b: Polynomial) -> Polynomial:
        return _atom("maximum", frozenset({a, b}))

    def cleared(self, p: Polynomial, reciprocal: Atom) -> Polynomial:
        """p times the power of a divisor that takes its reciprocal out."""
        (divisor,) = reciprocal.arguments
        highest = max(dict(monomial).get(reciprocal, 0) for monomial, _ in p)
        if highest > _HIGHEST_POWER:
            raise _TooLarge
        total = self.number("0")
        for k in range(highest + 1):  # Horner's rule
            part = frozenset((m - {(reciprocal, k)}, c) for m, c in p if dict(m).get(reciprocal, 0) == k)
            total = self.add(self.multiply(total, divisor), part)  # type: ignore[arg-type]
        return total


def is_identically_zero(term: Term) -> bool:
    """True only if the term is zero wherever it is defined. It knows no rules of functions, such as exp."""
    arithmetic = _Polynomials()
    try:
        (p,) = Program([term]).run(arithmetic, lambda name: _atom("name", name))
        while reciprocals := [atom for monomial, _ in p for atom, _ in monomial if atom.operation == "reciprocal"]:
            p = arithmetic.cleared(p, reciprocals[0])
    except _TooLarge:  # then it is not shown, and the caller says what it could not prove
        return False
    return not p
