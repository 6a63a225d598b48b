"""The kinds of check that a claim can ask for. Each returns what was computed, and whether the claim holds."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from foodchain.errors import InputError, quoted
from foodchain.model.definition import check_keys
from foodchain.model.parser import parse, parse_condition
from foodchain.papers.claims import Claim
from foodchain.papers.points import numbers_for
from foodchain.simulation.fate import fate
from foodchain.simulation.orbits import simulate
from foodchain.tables import as_text


@dataclass(frozen=True)
class Outcome:
    """What a check computed, and its verdict."""

    computed: str
    verdict: str


def _shown(claim: Claim, holds: bool, computed: str) -> Outcome:
    """What holds on our own parameters is illustrated, never reproduced."""
    if claim.paper.own_parameters:
        return Outcome(computed, "illustrated" if holds else "refuted")
    return Outcome(computed, "reproduced" if holds else "refuted")


def number(claim: Claim) -> Outcome:
    """`printed` is within one unit of its last digit of `value`: papers often cut digits off."""
    check_keys(claim.details, ("value",), ("value",))
    if not re.fullmatch(r"[-+−]?\d+(\.\d+)?([eE][-+]?\d+)?", claim.printed):
        raise InputError(f'printed is {quoted(claim.printed)}. Give the digits as printed, such as "0.150".')
    printed, text = Decimal(claim.printed.replace("−", "-")), claim.details["value"]
    value, unit = float(parse(text, numbers_for(claim, text))), 10.0 ** int(printed.as_tuple().exponent)
    holds = abs(value - float(printed)) < unit * (1 - 1e-9)
    digits = min(max(len(printed.as_tuple().digits) + 2, 6), 10)
    computed = as_text(value, digits)
    return _shown(claim, holds, computed) if holds else Outcome(computed, "corrected")


def inequality(claim: Claim) -> Outcome:
    """Every chain of inequalities in `holds` is true at the claim's parameter values."""
    check_keys(claim.details, ("holds",), ("holds",))
    chains = claim.details["holds"]
    verdicts, shown = [], []
    for chain in [chains] if isinstance(chains, str) else chains:
        numbers = numbers_for(claim, chain)
        verdicts.append(bool(parse_condition(chain, numbers)))
        parts = re.split(r"(<=|>=|<|>)", chain)
        shown.append(" ".join(p if i % 2 else as_text(float(parse(p, numbers))) for i, p in enumerate(parts)))
    return _shown(claim, all(verdicts), "; ".join(shown))


def orbit(claim: Claim) -> Outcome:
    """The orbit from `start` has, by time `t`, the fate `ends` with just the populations in `lost` gone."""
    check_keys(claim.details, ("start", "t", "ends", "lost"), ("t", "ends"))
    details = claim.details
    ending = fate(simulate(claim.model, details["t"], details.get("start"), samples=20_001))
    holds = ending.kind == details["ends"] and set(ending.lost) == set(details.get("lost", ()))
    return _shown(claim, holds, f"the orbit {ending.words}")


CHECKS: dict[str, Callable[[Claim], Outcome]] = {"number": number, "inequality": inequality, "orbit": orbit}
