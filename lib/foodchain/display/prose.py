"""Sentences and equations that a notebook computes, so that they always match its numbers."""

from collections.abc import Mapping
from typing import Any

import sympy as sp
from IPython.display import display

from foodchain.model.model import Model
from foodchain.model.parser import symbol


def say(markdown: str) -> None:
    """Show a paragraph of Markdown."""
    display({"text/markdown": markdown, "text/plain": markdown}, raw=True)


def typeset(equations: Model | Mapping[Any, Any]) -> None:
    """Show a model's equations, or {left: right} pairs in which the left is LaTeX or SymPy."""
    if isinstance(equations, Model):
        equations = {rf"\frac{{d{_latex(symbol(x))}}}{{dt}}": f for x, f in equations.equations.items()}
    lines = [
        f"{left if isinstance(left, str) else _latex(left)} &= {_latex(right)}" for left, right in equations.items()
    ]
    say("$$\\begin{aligned}\n" + " \\\\[4pt]\n".join(lines) + "\n\\end{aligned}$$")


def _latex(expression: Any) -> str:
    return sp.latex(expression, ln_notation=True, mat_delim="(")


def note_assumptions(model: Model) -> None:
    """Warn the reader if the parameter values break the assumptions in the model's file."""
    if broken := model.violated_assumptions():
        listed = ", ".join(f"`{' '.join(text.split())}`" for text in broken)
        say(f"**Warning.** These values break the model's assumptions: {listed}. The results are computed anyway.")
