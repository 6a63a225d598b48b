"""The kinds of check that a claim can ask for, and the way from their results to a verdict."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from keyword import iskeyword
from typing import Any

import numpy as np

from foodchain.errors import ComputationError, InputError, located, quoted, unknown
from foodchain.model.definition import check_keys
from foodchain.model.files import load
from foodchain.papers.claims import Claim
from foodchain.papers.expressions import DIGITS
from foodchain.papers.samples import Samples
from foodchain.tables import as_text

RERUN = " Rerun: "
FORMULA_SAMPLES = 8
_FLAGS = ("settles", "oscillates", "explodes", "maximum", "stable", "chaotic", "contracts")
_KEYS = ("holds", "given", "at", "over", "ours", "corrected", "counterexample")


@dataclass(frozen=True)
class Result:
    """Whether a statement held, and in words how. It is `general` if no parameter kept a chosen value."""

    holds: bool
    words: str
    general: bool = False
    failure: Samples | None = None


def number(claim: Claim) -> Result:
    """`printed` is within one unit of its last digit of `value`: papers often cut digits off."""
    check_keys(claim.details, ("value", "ours"), ("value",))
    if not re.fullmatch(r"[-+−]?\d+(\.\d+)?([eE][-+]?\d+)?", claim.printed):
        raise InputError(f'printed is {quoted(claim.printed)}. Give the digits as printed, such as "0.150".')
    printed = Decimal(claim.printed.replace("−", "-"))
    value = float(Samples.of(claim.paper, claim.model).value(claim.details["value"])[0])
    if np.isnan(value):
        return Result(
            False, "the model has no such point at these values", failure=Samples.of(claim.paper, claim.model)
        )
    holds = abs(value - float(printed)) < 10.0 ** int(printed.as_tuple().exponent) * (1 - 1e-9)
    return Result(holds, as_text(value, min(max(len(printed.as_tuple().digits) + 2, 6), 10)))


def inequality(claim: Claim) -> Result:
    """The relations in `holds` are true at the claim's parameter values."""
    check_keys(claim.details, set(_KEYS) - {"over"}, ("holds",))
    samples, at = Samples.of(claim.paper, claim.model), claim.details.get("at")
    if not samples.true(claim.details.get("given", []), at)[0]:
        raise InputError("these values do not meet the hypotheses under given. Choose others with set.")
    holds = bool(samples.true(claim.details["holds"], at)[0])
    words = _quantities(samples, samples.mentioned(claim.details["holds"], at), at) or ("holds" if holds else "fails")
    return Result(holds, words, failure=None if holds else samples)


def _regions(claim: Claim) -> tuple[list[tuple[Samples, int]], list[str]]:
    """The samples that meet the hypotheses, and the parameters that none of them varies."""
    check_keys(claim.details, _KEYS, ("holds", "over"))
    over, given, at = claim.details["over"], claim.details.get("given", []), claim.details.get("at")
    regions = [Samples.of(claim.paper, claim.model, name) for name in (over if isinstance(over, list) else [over])]
    chosen = [(samples, int(k)) for samples in regions for k in samples.meeting(given, at)]
    if not chosen:
        raise ComputationError(f"no sample of {over} meets the hypotheses of {claim.id}. Widen the region.")
    return chosen, [name for name in claim.model.parameters if not any(name in samples.draws for samples in regions)]


def formula(claim: Claim) -> Result:
    """The equations in `holds` are identities: true to 30 digits at random values of every parameter."""
    chosen, fixed = _regions(claim)
    if fixed:
        raise InputError(f"the region does not vary {', '.join(fixed)}, which could hide an error. Give each a range.")
    chosen = chosen[:: max(len(chosen) // FORMULA_SAMPLES, 1)][:FORMULA_SAMPLES]
    for samples, k in chosen:
        if not samples.identical(claim.details["holds"], claim.details.get("at"), k):
            return Result(False, "differs from what the model gives", True, samples.one(k))
    return Result(True, f"agrees to {DIGITS // 2} digits at {len(chosen)} random sets of values", True)


def region(claim: Claim) -> Result:
    """The relations in `holds` are true at every sample that meets the hypotheses."""
    chosen, fixed = _regions(claim)
    holds, given, at = (
        claim.details.get(key, default) for key, default in (("holds", []), ("given", []), ("at", None))
    )
    true = {samples: samples.true(holds, at) for samples in dict(chosen)}
    for samples, k in chosen:
        # The quick search over many samples can miss an equilibrium, so a failure is put to the full one.
        if not true[samples][k] and len((one := samples.one(k)).meeting(given, at)) and not one.true(holds, at)[0]:
            return Result(False, "fails on samples inside the hypotheses", not fixed, one)
    varied = f" of {', '.join(chosen[0][0].draws)}" if fixed else ""
    return Result(True, f"sampled: holds at all {len(chosen):,} draws{varied}", not fixed)


CHECKS: dict[str, Callable[[Claim], Result]] = {
    check.__name__: check for check in (number, inequality, formula, region)
}


def judge(claim: Claim) -> tuple[str, str]:
    """What was computed, and the verdict."""
    details = claim.details
    if claim.check == "uncheckable":
        check_keys(details, ("reason",), ("reason",))
        return details["reason"], "uncheckable"
    if claim.check not in CHECKS:
        raise unknown("check", claim.check, [*CHECKS, "uncheckable"])
    result = CHECKS[claim.check](claim)
    refutation = _counterexample(claim) if "counterexample" in details else ""
    if result.holds and not refutation:
        ours = details.get("ours", claim.paper.own_parameters) and not result.general
        return result.words, "illustrated" if ours else "reproduced"
    if result.failure is None and claim.check == "number":
        return result.words, "corrected"
    right = _correction(claim) if "corrected" in details else ""
    if refutation:
        return f"{right} {refutation}".strip(), "refuted"
    words = f"As printed: {result.words}."
    if right:
        return f"{words} {right}", "corrected"
    assert result.failure is not None
    values = {name: float(f"{result.failure[name][0]:.10g}") for name in result.failure.draws}
    place = f" At {as_text(values, 10)}." if values else ""
    return f"{words}{place}{RERUN}fc.equilibria({_model_text(claim, values)})", "refuted"


def _correction(claim: Claim) -> str:
    """The right form, if it passes its own check. It takes the keys that it does not give from the claim."""
    with located("corrected"):
        changes = _subtable(claim, "corrected", ("form", "check", "holds", "given", "at", "over"), ("form",))
        form, check = changes.pop("form"), changes.pop("check", claim.check)
        if check not in CHECKS:
            raise unknown("check", check, CHECKS)
        result = CHECKS[check](replace(claim, details={**claim.details, **changes}))
    return f"Right: {form} ({result.words})." if result.holds else ""


def _counterexample(claim: Claim) -> str:
    """The claim's counterexample in words, or nothing if the claim holds there after all."""
    with located("counterexample"):
        keys = ("confirm", "method", "set", "rerun", "shows", "report")
        example = _subtable(claim, "counterexample", keys, keys[:2])
        values, at, holds = example.get("set", {}), claim.details.get("at"), claim.details["holds"]
        samples = Samples(claim.paper, claim.model, values)
        if not len(samples.meeting(claim.details.get("given", []), at)):
            raise InputError("it does not meet the claim's hypotheses. Choose values that do.")
        if samples.true(holds, at)[0]:
            return ""
        if not samples.true(example["confirm"], at)[0]:
            raise ComputationError(f"the counterexample to {claim.id} is not confirmed by {example['method']}.")
        first = _quantities(samples, example.get("report") or samples.mentioned(holds, at), at)
        second = "" if "report" in example else _quantities(samples, samples.mentioned(example["confirm"], at), at)
    rerun = example.get("rerun", "fc.equilibria(MODEL)").replace("MODEL", _model_text(claim, values))
    place = as_text({name: float(value) for name, value in values.items()}) or "this claim's values"
    first, second = (f": {words}" if words else "" for words in (first, second))
    return f"Fails at {place}{first}. Confirmed by {example['method']}{second}.{RERUN}{rerun}"


def _subtable(claim: Claim, key: str, known: tuple[str, ...], required: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(claim.details[key], Mapping):
        raise InputError(f"this is not a table. Write {key}.{required[0]} = … on a line of its own.")
    check_keys(claim.details[key], known, required)
    return dict(claim.details[key])


def _quantities(samples: Samples, names: list[str], at: str | None) -> str:
    """Computed values, without digits that rounding or the integrator could change."""

    def shown(name: str) -> str:
        value, (point, _, quantity) = float(samples.value(name, at)[0]), name.partition("_")
        if np.isnan(value):
            return f"no {name}"
        if quantity in _FLAGS:
            return f"{point} {quantity}: {as_text(bool(value))}"
        digits = 1 if samples.paper.points.get(point, {}).get("variance") == "simulated" else 4
        return f"{name} = {as_text(0.0 if abs(value) < 1e-7 else value, digits)}"

    return ", ".join(map(shown, names))


def _model_text(claim: Claim, values: Mapping[str, float]) -> str:
    defaults = load(claim.source).parameters
    changed = {name: v for name, v in {**claim.model.parameters, **values}.items() if defaults.get(name, v) != v}
    arguments = ", ".join(f"{name}{'_' * iskeyword(name)}={value:.10g}" for name, value in changed.items())
    return f"fc.load({claim.source!r})" + (f".with_parameters({arguments})" if changed else "")
