"""Symbolic steps that several analyses share, and the way from SymPy to numbers."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

Array = NDArray[Any]


def has_free_power(expression: sp.Basic) -> bool:
    """Whether any exponent is not a whole number, as in sqrt(x) or x**n."""
    return any(not power.exp.is_Integer for power in expression.atoms(sp.Pow))


def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """A derivative that can be evaluated at zero: SymPy's own for x**n is n*x**n/x."""
    if variable not in expression.free_symbols:
        return sp.S.Zero
    result = expression.diff(variable)
    return sp.powsimp(result, combine="exp", deep=True) if has_free_power(expression) else result


def jacobian(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[list[sp.Expr]]:
    """The derivative of each expression (rows) by each variable (columns)."""
    return [[derivative(expression, variable) for variable in variables] for expression in expressions]


def with_decimals(expression: sp.Expr) -> sp.Expr:
    """For display. Decimals are parsed as exact fractions, and go back to looking as they were typed."""
    return expression.xreplace({n: sp.Float(n) for n in expression.atoms(sp.Rational) if n.q > 2 and 10**12 % n.q == 0})


def factor_out(expression: sp.Expr, x: sp.Symbol) -> tuple[int, sp.Expr]:
    """The power k and the rest g in expression = x**k * g, read from its terms without expanding."""
    if expression == x:
        return 1, sp.S.One
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        power, rest = factor_out(expression.base, x)
        return power * int(expression.exp), rest**expression.exp
    if expression.is_Mul or expression.is_Add:
        powers, rests = zip(*(factor_out(part, x) for part in expression.args))
        if expression.is_Mul and any(powers):
            return sum(powers), sp.Mul(*rests)
        if common := min(powers):
            return common, sp.Add(*(x ** (power - common) * rest for power, rest in zip(powers, rests)))
    return 0, expression


def magnitude(expression: sp.Expr) -> sp.Expr:
    """The size of an expression if none of its terms cancelled: the scale of its rounding error."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(magnitude, expression.args))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return magnitude(expression.base) ** expression.exp
    return abs(expression) if expression.is_Number else sp.Function("fabs")(expression)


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
        self._entries = [entry.xreplace(safe) for entry in self._entries]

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
