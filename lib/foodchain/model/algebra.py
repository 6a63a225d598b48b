"""Symbolic steps that several analyses share, and the way from SymPy to numbers."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

Array = NDArray[Any]


def has_free_power(expression: sp.Basic) -> bool:
    """Whether any exponent is not a whole number, as in sqrt(x) or x**n."""
    return any(not power.exp.is_Integer for power in expression.atoms(sp.Pow))


class _Power(sp.Function):
    """base**exponent while it is differentiated. SymPy's own derivative, n*base**n/base, is undefined at zero."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * _Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """A derivative that can be evaluated at zero, wherever it exists."""
    if variable not in expression.free_symbols:
        return sp.S.Zero
    if not has_free_power(expression):
        return expression.diff(variable)
    held = expression.replace(lambda node: node.is_Pow and not node.exp.is_Integer, lambda node: _Power(*node.args))
    return sp.powsimp(held.diff(variable).replace(_Power, sp.Pow), combine="exp", deep=True)


def jacobian(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[list[sp.Expr]]:
    """The derivative of each expression (rows) by each variable (columns)."""
    return [[derivative(expression, variable) for variable in variables] for expression in expressions]


def with_decimals(expression: sp.Expr) -> sp.Expr:
    """For display. Decimals are parsed as exact fractions, and go back to looking as they were typed."""
    return expression.xreplace({n: sp.Float(n) for n in expression.atoms(sp.Rational) if n.q > 2 and 10**12 % n.q == 0})


def factor_out(expression: sp.Expr, x: sp.Symbol, at_least_one: Collection[sp.Expr] = ()) -> tuple[int, sp.Expr]:
    """The power k and the rest g in expression = x**k * g, read from its terms without expanding.

    x**h is x times x**(h - 1) if h is a number above 1, or among the exponents that are `at_least_one`.
    """
    if expression == x:
        return 1, sp.S.One
    if expression.is_Pow:
        (power, rest), exponent = factor_out(expression.base, x, at_least_one), expression.exp
        if power and exponent.is_Integer and exponent > 0:
            return power * int(exponent), rest**exponent
        if power and (exponent in at_least_one or (exponent.is_Number and exponent >= 1)):
            return power, rest * expression.base ** (exponent - 1)
    if expression.is_Mul or expression.is_Add:
        powers, rests = zip(*(factor_out(part, x, at_least_one) for part in expression.args))
        if expression.is_Mul and any(powers):
            return sum(powers), sp.Mul(*rests)
        if common := min(powers):
            return common, sp.Add(*(x ** (power - common) * rest for power, rest in zip(powers, rests)))
    return 0, expression


def magnitude(expression: sp.Expr) -> sp.Expr:
    """The size of an expression if none of its terms cancelled: the scale of its rounding error."""
    if expression.is_Mul and expression.has(sp.exp):  # kept together for `without_overflow`
        steep = [part for part in expression.args if part.has(sp.exp) and not part.is_Add and not _is_raised(part)]
        if len(steep) > 1:
            others = (magnitude(part) for part in expression.args if part not in steep)
            return sp.Mul(*others, sp.Function("fabs")(sp.Mul(*steep)))
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(magnitude, expression.args))
    if _is_raised(expression):
        return magnitude(expression.base) ** expression.exp
    return abs(expression) if expression.is_Number else sp.Function("fabs")(expression)


def _is_raised(expression: sp.Expr) -> bool:
    return bool(expression.is_Pow and expression.exp.is_Integer and expression.exp > 0)


def without_overflow(expression: sp.Expr) -> sp.Expr:
    """The same value, with the largest exponential taken out of each sum that is divided by or has its log taken.

    Far from a steep sigmoid's step, exp(a)/(1 + exp(a))**2 would otherwise be infinity over infinity.
    """

    def split(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        # exp of a bare name is a population in logarithms, and does not overflow.
        steep = [f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp) and not f.args[0].is_Symbol]
        return sp.Mul(*(f for f in sp.Mul.make_args(term) if f not in steep)), sp.Add(*(f.args[0] for f in steep))

    def is_steep(total: sp.Expr) -> bool:
        return total.is_Add and any(split(term)[1] != 0 for term in total.args)

    def scaled(total: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        rests, exponents = zip(*map(split, total.args))
        largest = sp.Max(*set(exponents), evaluate=False)
        return sp.Add(*(rest * sp.exp(a - largest) for rest, a in zip(rests, exponents))), largest

    def mended(node: sp.Expr) -> sp.Expr:
        if not isinstance(node, sp.Mul | sp.log):
            return node
        if isinstance(node, sp.log) and is_steep(node.args[0]):
            total, largest = scaled(node.args[0])
            return largest + sp.log(total)
        rest, exponent = split(node)
        powers = [factor.as_base_exp() for factor in sp.Mul.make_args(rest)]
        if not node.is_Mul or not any(is_steep(base) and k.is_negative for base, k in powers):
            return node
        parts = [(*(scaled(base) if is_steep(base) else (base, 0)), k) for base, k in powers]
        return sp.Mul(*(base**k for base, _, k in parts)) * sp.exp(exponent + sum(out * k for _, out, k in parts))

    return sp.bottom_up(expression, mended) if expression.has(sp.exp) else expression


class Compiled:
    """An array of expressions as a numerical function of (variables, parameters).

    The variables may be one point or a stack of points, shape (..., n). What is undefined comes out as NaN.
    """

    def __init__(self, expressions: Any, variables: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]):
        table = np.array(expressions, dtype=object)
        self.shape, self._size = table.shape, table.size
        # Our own names, so that no name from a user's file reaches generated code.
        safe = {old: sp.Symbol(f"v{i}", real=True) for i, old in enumerate([*variables, *parameters])}
        self._arguments = list(safe.values())
        self._places = np.flatnonzero([entry != 0 for entry in table.flat])
        self._entries = [sp.S.One * table.flat[place] for place in self._places]
        self._entries = [without_overflow(entry.xreplace(safe)) for entry in self._entries]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_on_")}

    def _function(self, module: str) -> Callable[..., list[Any]]:
        return sp.lambdify(self._arguments, self._entries, module, cse=True, docstring_limit=0)

    @cached_property
    def _on_floats(self) -> Callable[..., list[Any]]:
        return self._function("math")

    @cached_property
    def _on_arrays(self) -> Callable[..., list[Any]]:
        return self._function("numpy")

    def __call__(self, variables: Array, parameters: Array) -> Array:
        out = np.zeros((*variables.shape[:-1], self._size))
        if variables.ndim == 1:
            try:  # plain floats are several times faster, but raise where NumPy gives NaN
                out[self._places] = self._on_floats(*variables.tolist(), *parameters.tolist())
                return out.reshape(self.shape)
            except (ArithmeticError, ValueError, TypeError):
                pass
        with np.errstate(all="ignore"):
            values = self._on_arrays(*np.moveaxis(variables.astype(float), -1, 0), *parameters)
        for place, value in zip(self._places, values):
            out[..., place] = value
        return out.reshape((*variables.shape[:-1], *self.shape))
