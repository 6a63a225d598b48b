"""Sentences and equations that a notebook computes, so that they always match its numbers."""

import re
from collections.abc import Mapping
from typing import Any

import sympy as sp
from IPython import get_ipython
from IPython.display import display
from sympy.printing.latex import LatexPrinter

from foodchain.errors import whole
from foodchain.model.algebra import with_decimals
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.tables import MOST_DIGITS


def say(markdown: str) -> None:
    """Show a paragraph that a notebook has computed. Outside a notebook it is printed.

    Args:
        markdown: The text.

    >>> fc.say(f"The period is {6.2832:.3g}.")
    The period is 6.28.
    """
    if get_ipython():
        display({"text/markdown": markdown, "text/plain": markdown}, raw=True)
    else:
        print(markdown)


def typeset(equations: Model | Mapping[Any, Any], digits: int | None = None) -> None:
    """Show equations as mathematics. Outside a notebook the LaTeX is printed.

    Args:
        equations: A model, or {left: right} pairs in which the left is LaTeX or SymPy.
        digits: To which decimal numbers on the right are rounded. By default they are not.

    >>> fc.typeset({"y": fc.load("mangrove").expression("r - H")})
    $$\\begin{aligned}
    y &= r - H
    \\end{aligned}$$
    """
    printer = _Printer({"ln_notation": True, "mat_delim": "("})
    if isinstance(equations, Model):
        # SymPy sorts factors by name, and ecologists write the states last.
        last = {symbol(name): sp.Symbol(f"~{i:02}") for i, name in enumerate(equations.states)}
        names = {stand_in: printer.doprint(state) for state, stand_in in last.items()}
        printer = _Printer({"ln_notation": True, "symbol_names": names})
        rates = zip(names.values(), equations.equations.values())
        equations = {rf"\frac{{d{name}}}{{dt}}": with_decimals(rate).xreplace(last) for name, rate in rates}
    if digits:
        whole("digits", digits, 1, MOST_DIGITS)
        short = {n: sp.Number(f"{float(n):.{digits}g}") for n in sp.Tuple(*equations.values()).atoms(sp.Float)}
        equations = {left: sp.sympify(right).xreplace(short) for left, right in equations.items()}
    lines = [
        f"{left if isinstance(left, str) else printer.doprint(left)} &= {_broken(printer, right)}"
        for left, right in equations.items()
    ]
    say("$$\\begin{aligned}\n" + " \\\\[4pt]\n".join(lines) + "\n\\end{aligned}$$")


def _broken(printer: LatexPrinter, expression: Any) -> str:
    """LaTeX for an expression. A sum too long for the page goes on several lines."""
    whole = printer.doprint(expression)
    if isinstance(expression, sp.Mul) and len(expression.args) == 2 and expression.args[0].is_Number:
        expression = expression.args[0] * expression.args[1]  # which distributes over a sum
    if not isinstance(expression, sp.Add) or len(re.sub(r"\\[a-zA-Z]+|[{}^_ ]", "", whole)) < 64:
        return whole
    terms = printer._as_ordered_terms(expression)
    half = (len(terms) + 1) // 2
    first, rest = (_broken(printer, sp.Add(*part)) for part in (terms[:half], terms[half:]))
    return rf"{first} \\ &\quad {'' if rest.startswith('-') else '+'} {rest}"


class _Printer(LatexPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        """Gains before losses: r - H rather than -H + r."""
        return sorted(super()._as_ordered_terms(expr, order), key=lambda term: term.could_extract_minus_sign())
