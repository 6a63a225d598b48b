"""The points that a claim file names, found by the general analyses.

A point E1 gives the names E1_x, E1_y, … for use in a claim's expressions.
"""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from foodchain.analysis.bifurcations import bifurcations
from foodchain.analysis.equilibria import equilibria
from foodchain.errors import located
from foodchain.model.definition import check_keys
from foodchain.model.model import Model
from foodchain.model.parser import tokens
from foodchain.papers.claims import Claim


class MissingPoint(Exception):
    """The model does not have a point that the claim speaks of."""


def numbers_for(claim: Claim, text: str) -> dict[str, sp.Expr]:
    """The value of each parameter, and of each coordinate of the points that `text` mentions."""
    numbers: dict[str, float | None] = {**claim.model.parameters, "n_parameters": len(claim.model.parameters)}
    mentioned = {token.partition("_")[0] for token in tokens(text.replace("<", "-").replace(">", "-").replace("=", ""))}
    for name in sorted(mentioned & set(claim.paper.points)):
        with located(f"[points] {name}"):
            try:
                numbers |= {f"{name}_{key}": v for key, v in _point(claim.model, claim.paper.points[name]).items()}
            except IndexError:
                raise MissingPoint(f"the model has no {name} at these values") from None
    return {name: sp.Float(value) for name, value in numbers.items() if value is not None}


def _point(model: Model, wanted: Mapping[str, Any]) -> dict[str, float | None]:
    check_keys(wanted, ("without", "bifurcation", "vary", "index"))
    index, others = wanted.get("index", 0), dict(model.parameters)
    if "bifurcation" in wanted:
        check_keys(wanted, list(wanted), ("bifurcation", "vary"))
        key = ("diagram", repr(others | wanted["vary"]))
        point = model.system.once(key, lambda: bifurcations(model, wanted["vary"])).of_kind(wanted["bifurcation"])[
            index
        ]
        return {**point.state, **point.parameters, "omega": point.omega, "l1": point.l1, "speed": point.speed}
    found = model.system.once(("equilibria", repr(others)), lambda: equilibria(model)).without(
        *wanted.get("without", ())
    )
    leading = found[index].eigenvalues[0]
    return {**found[index].state, "growth": leading.real, "omega": abs(leading.imag), "count": len(found)}
