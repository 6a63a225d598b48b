"""An executed report as one HTML file, with its pictures inside and its equations in MathML."""

import re
from html import escape
from typing import Any

import sympy as sp
from nbformat import NotebookNode
from sympy.printing.mathml import MathMLPresentationPrinter

from foodchain.model.algebra import with_decimals
from foodchain.model.model import Model

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
div { overflow-x: auto } img { max-width: 100% } div table + p { color: #555; font-size: 0.92rem }
table { border-collapse: collapse; margin: 0.8rem 0; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.8rem; border-bottom: 1px solid #e4e4e4 }
math { font-size: 1.15rem; math-style: normal; margin: 0.5rem 0 }
"""


def page(model: Model, notebook: NotebookNode) -> str:
    """The notebook's words and outputs, without its code."""
    parts = [f"<h1>{escape(model.name)}</h1>"]
    for cell in notebook.cells[1:]:
        if "equations" in cell.metadata.get("tags", ()):
            parts += ["<h2>Equations</h2>", *(_equation(name, rate) for name, rate in model.equations.items())]
        elif cell.cell_type == "markdown":
            title, words = escape(cell.source).removeprefix("## ").split("\n\n")
            parts += [f"<h2>{title}</h2>", "<p>" + re.sub("`(.*?)`", r"<code>\1</code>", words) + "</p>"]
        else:
            parts += [_output(output) for output in cell.outputs if "data" in output]
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(model.name)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        + "\n".join(parts)
        + "\n</body>\n</html>\n"
    )


def _output(output: NotebookNode) -> str:
    data = output.data
    if "image/png" in data:
        about = output.metadata["image/png"]
        source = "data:image/png;base64," + data["image/png"].strip()
        return f'<img alt="{escape(about.alt)}" width="{about.width}" src="{source}">'
    return data.get("text/html") or f"<p><em>{escape(data['text/plain'].strip('*'))}</em></p>"


def _equation(state: str, rate: sp.Expr) -> str:
    name, right = (_MathML().doprint(part) for part in (sp.Symbol(state), with_decimals(rate)))
    left = f"<mfrac><mrow><mi>d</mi>{name}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
    right = right.replace("<mo>-</mo>", "<mo>−</mo>")
    return f"<div><math>{left}<mo>=</mo>{right}</math></div>"


class _MathML(MathMLPresentationPrinter):
    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        """Gains before losses: t - τ rather than -τ + t."""
        return sorted(super()._as_ordered_terms(expr, order), key=lambda term: term.could_extract_minus_sign())

    def _element(self, tag: str, *children: Any) -> Any:
        element = self.dom.createElement(tag)
        for child in children:
            element.appendChild(self.dom.createTextNode(child) if isinstance(child, str) else child)
        return element

    def _print_AppliedUndef(self, expr: sp.Expr) -> Any:
        """A delayed state. SymPy would put its name in lower case."""
        new = self._element
        return new("mrow", self._print(sp.Symbol(expr.name)), new("mo", "("), self._print(expr.args[0]), new("mo", ")"))

    def _print_Piecewise(self, expr: sp.Piecewise) -> Any:
        """The cases of abs, min and max, which SymPy would print as a function call."""
        new, rows = self._element, []
        for value, condition in expr.args:
            when = (
                [new("mtext", "otherwise")]
                if condition is sp.true
                else [new("mtext", "if\u00a0"), self._print(condition)]
            )
            rows.append(new("mtr", new("mtd", self._print(value)), new("mtd", *when)))
        return new("mrow", new("mo", "{"), new("mtable", *rows), new("mo", "}"))
