"""Arithmetic for populations in a deep trough, where floats underflow and 1 - exp(-x) cancels to nothing.

It also serves where a steep switch overflows. Both kinds of number hold arrays, with an entry for each point.
Use them under `np.errstate`.
"""

from typing import Any, NamedTuple

import numpy as np

from foodchain.reference.arithmetic import FLOATS, Arithmetic
from foodchain.reference.duals import Duals
from foodchain.tolerances import HALF_DIGITS

_OF_ZERO = -1e18  # the exponent of zero, below that of any other number
_BEYOND_FLOATS = 2_200  # a shift by this many bits takes any float to zero or to infinity
_HUGE = 1e30  # above this a number is kept as a rare part is, so that no product of a few overflows
_LN2 = float(np.log(2))


class Wide(NamedTuple):
    """mantissa · 2^exponent: a float whose exponent has no bound."""

    mantissa: Any
    exponent: Any

    @classmethod
    def of(cls, value: Any, exponent: Any = 0.0) -> "Wide":
        """value · 2^exponent, for a whole exponent."""
        mantissa, shift = np.frexp(value)
        return cls(mantissa, np.where(mantissa == 0, _OF_ZERO, exponent + shift))

    @classmethod
    def exp(cls, logarithm: Any, sign: Any = 1.0) -> "Wide":
        """sign · exp(logarithm)."""
        whole = np.floor(np.nan_to_num(logarithm / _LN2, posinf=0, neginf=0))
        return cls.of(sign * np.exp(logarithm - whole * _LN2), whole)

    def as_float(self, unit: Any = 0.0) -> Any:
        """The nearest float, in units of 2^unit."""
        shift = np.minimum(np.maximum(self.exponent - unit, -_BEYOND_FLOATS), _BEYOND_FLOATS)
        return np.ldexp(self.mantissa, shift.astype(np.int32))

    def log(self) -> Any:
        """The logarithm of its size."""
        return np.log(np.abs(self.mantissa)) + self.exponent * _LN2

    def plus(self, other: "Wide") -> "Wide":
        """The sum."""
        unit = np.maximum(self.exponent, other.exponent)
        return Wide.of(self.as_float(unit) + other.as_float(unit), unit)

    def times(self, other: "Wide") -> "Wide":
        """The product."""
        return Wide.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def over(self, other: "Wide") -> "Wide":
        """The quotient."""
        return Wide.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def scaled(self, factor: Any) -> "Wide":
        """The product with a float."""
        return Wide.of(self.mantissa * factor, self.exponent)


class Split(NamedTuple):
    """The sum of an `ordinary` float and a `rare` part, which is all that is left when the floats cancel."""

    ordinary: Any
    rare: Wide

    def whole(self) -> Wide:
        """Both parts together."""
        return Wide.of(self.ordinary).plus(self.rare)


_NOTHING = Wide(np.float64(0), np.float64(_OF_ZERO))


def ordinary(value: Any) -> Split:
    """A float with no rare part."""
    return Split(value, _NOTHING)


def chosen(condition: Any, first: Split, second: Split) -> Split:
    """`first` where the condition holds, and `second` elsewhere."""
    rare = Wide(*(np.where(condition, a, b) for a, b in zip(first.rare, second.rare)))
    return Split(np.where(condition, first.ordinary, second.ordinary), rare)


class Splits(Arithmetic):
    """The arithmetic of `Split` numbers. A function is expanded to first order in a rare part that is small enough."""

    def number(self, text: str) -> Split:
        return ordinary(FLOATS.number(text))

    def pi(self) -> Split:
        return ordinary(FLOATS.pi())

    def negate(self, x: Split) -> Split:
        return Split(-x.ordinary, x.rare if x.rare is _NOTHING else Wide(-x.rare.mantissa, x.rare.exponent))

    def add(self, a: Split, b: Split) -> Split:
        rare = a.rare if b.rare is _NOTHING else b.rare if a.rare is _NOTHING else a.rare.plus(b.rare)
        return Split(a.ordinary + b.ordinary, rare)

    def multiply(self, a: Split, b: Split) -> Split:
        if a.rare is _NOTHING:
            a, b = b, a
        if b.rare is _NOTHING:
            return Split(a.ordinary * b.ordinary, a.rare if a.rare is _NOTHING else a.rare.scaled(b.ordinary))
        return Split(a.ordinary * b.ordinary, b.rare.scaled(a.ordinary).plus(a.rare.times(b.whole())))

    def divide(self, a: Split, b: Split) -> Split:
        if b.rare is _NOTHING:
            return Split(a.ordinary / b.ordinary, a.rare if a.rare is _NOTHING else a.rare.scaled(1 / b.ordinary))
        quotient = np.where(np.abs(b.rare.as_float()) < np.abs(b.ordinary) / 2, a.ordinary / b.ordinary, 0.0)
        remainder = np.where(quotient == 0, a.ordinary, 0.0)
        return Split(quotient, Split(remainder, a.rare.plus(b.rare.scaled(-quotient))).whole().over(b.whole()))

    def power(self, base: Split, exponent: Split) -> Split:
        k = exponent.ordinary + exponent.rare.as_float()
        if base.rare is _NOTHING and not (np.abs(value := np.power(base.ordinary, k)) > _HUGE).any():
            return ordinary(value)
        whole = base.whole()
        of_whole = Wide.exp(np.where(k == 0, 0.0, k * whole.log()), np.power(np.sign(whole.mantissa), k))
        value = np.power(base.ordinary, k)
        expanded = Split(value, base.rare.scaled(k * value / base.ordinary))
        is_slight = np.abs(base.rare.as_float()) < HALF_DIGITS * np.abs(base.ordinary)
        return chosen(is_slight & (np.abs(value) <= _HUGE), expanded, Split(0.0, of_whole))

    def function(self, name: str, x: Split) -> Split:
        within_floats = self._function(name, x)
        if name not in ("exp", "cosh", "sinh"):
            return within_floats
        # Far from a steep switch these overflow, though the switch itself is only 0 or 1.
        argument = x.ordinary + x.rare.as_float()
        growth = argument if name == "exp" else np.abs(argument) - _LN2
        if not (is_huge := growth > np.log(_HUGE)).any():
            return within_floats
        sign = np.sign(argument) if name == "sinh" else 1.0
        return chosen(is_huge, Split(0.0, Wide.exp(growth, sign)), within_floats)

    def _function(self, name: str, x: Split) -> Split:
        if x.rare is _NOTHING:
            return ordinary(FLOATS.function(name, x.ordinary))
        if name == "sqrt":
            return self.power(x, self.number("0.5"))
        duals, rare = Duals(FLOATS), x.rare.as_float()
        value, slopes = duals.function(name, duals.variable(x.ordinary, 0))
        expanded = Split(value, x.rare.scaled(slopes[0]))
        if name == "log":
            of_whole = np.where(x.whole().mantissa < 0, np.nan, x.whole().log())
            return chosen(np.abs(rare) < HALF_DIGITS * np.abs(x.ordinary), expanded, ordinary(of_whole))
        is_slight = (np.abs(rare) < HALF_DIGITS) & (name != "floor")
        return chosen(is_slight, expanded, ordinary(FLOATS.function(name, x.ordinary + rare)))

    def if_at_least(self, a: Split, b: Split, then: Split, otherwise: Split) -> Split:
        lead = self.add(a, self.negate(b)).whole().mantissa
        return chosen(lead >= 0, then, chosen(lead < 0, otherwise, ordinary(np.nan)))


SPLITS = Splits()
