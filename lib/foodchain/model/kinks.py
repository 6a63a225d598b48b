"""abs, min and max in SymPy.

Each is a Piecewise, because the derivatives of SymPy's own Max and Abs hold delta functions. Its conditions are never
differentiated, so they keep the compact form with `Max`: SymPy would multiply out the cases of a Piecewise there.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp


class Max(sp.Max):
    """SymPy's, without its comparison of every pair of arguments each time that one is substituted."""

    def __new__(cls, *items: Any, **_: Any) -> sp.Expr:
        if all(sp.sympify(item).is_number for item in items):
            return sp.Max(*items)
        return super().__new__(cls, *items, evaluate=False)


def largest(items: Sequence[sp.Expr], compact: Sequence[sp.Expr]) -> sp.Expr:
    """The largest of the items. `compact` has each of them again, as it is to stand in a condition."""
    cases = ((item, compact[i] >= Max(*compact[i + 1 :])) for i, item in enumerate(items[:-1]))
    return sp.Piecewise(*cases, (items[-1], True))


@lru_cache(maxsize=2**16)
def with_kinks_shown(node: sp.Basic) -> sp.Basic:
    """With a Piecewise for each Abs that SymPy has made, as of sqrt(x**2), so that a kink has one form."""
    if node.is_Piecewise:
        parts = tuple(type(case)(with_kinks_shown(case.expr), case.cond) for case in node.args)
    else:
        parts = tuple(map(with_kinks_shown, node.args))
    if isinstance(node, sp.Abs):
        return largest([parts[0], -parts[0]], [parts[0], -parts[0]])
    return node if parts == node.args else node.func(*parts)
