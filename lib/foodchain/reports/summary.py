"""What a model does, in a few sentences. Each rests on a result that the report goes on to show."""

from collections.abc import Iterator, Sequence

from foodchain.analysis.diagrams import Bifurcation
from foodchain.analysis.equilibria import Equilibrium
from foodchain.model.model import Model
from foodchain.model.system import FEW_STATES
from foodchain.reports.survey import Survey
from foodchain.tables import as_text

_MOST_TOLD = 4
_EVENTS = {
    "hopf": "oscillations set in or die away",
    "fold": "two equilibria meet and vanish",
    "branch-point": "two branches cross",
    "cycle-fold": "two cycles meet and vanish",
    "period-doubling": "the period doubles",
    "torus": "a second rhythm sets in or ends",
    "connecting-orbit": "a cycle ends as its period grows without bound",
}
# By whether it is supercritical, and whether stability is lost. A subcritical point says nothing of large swings.
_AT_HOPF = {
    (True, True): "oscillations set in gently",
    (True, False): "oscillations die away gently",
    (False, True): "a rest gives way abruptly to growing swings",
    (False, False): "a rest turns stable, though large swings may go on,",
}


def summary(survey: Survey) -> list[str]:
    """One paragraph on the set values, and one on what changes them."""
    paragraphs = (" ".join(_at_the_set_values(survey)), " ".join(_as_values_change(survey)))
    return [paragraph for paragraph in paragraphs if paragraph]


def _named(model: Model, name: str) -> str:
    return f"{model.labels[name]} ({name})" if name in model.labels else name


def _amount(model: Model, name: str, value: float) -> str:
    return f"{value:.4g} {model.units.get(name, '')}".strip()


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def _community(model: Model, point: Equilibrium) -> str:
    if len(point.state) > FEW_STATES:
        return f"with {len(point.state) - len(point.absent)} of its {len(point.state)} states present"
    present = [f"{name} = {_amount(model, name, x)}" for name, x in point.state.items() if name not in point.absent]
    lost = _listed([_named(model, name) for name in point.absent])
    return (f"at {_listed(present)}" + f", without {lost}" * bool(lost)) if present else "with nothing left"


def _at_the_set_values(survey: Survey) -> Iterator[str]:
    model, found = survey.model, survey.equilibria
    if survey.is_forced:
        yield (
            f"The model is forced with a period of {_amount(model, 'time', survey.period)}."
            if survey.period
            else ("The model depends on time and does not repeat.")
        )
    for total, level in model.conserved.items():
        yield f"It conserves {total if len(total) < 60 else 'a total'}{'' if level is None else f', at {level:.6g}'}."
    if stable := [point for point in found or () if point.stable]:
        places = [_community(model, point) for point in stable[:_MOST_TOLD]]
        more = f", and at {len(stable) - _MOST_TOLD} more states" * (len(stable) > _MOST_TOLD)
        yield f"At the set values it can rest {', or '.join(places)}{more}."
    elif found is not None and not survey.is_forced:
        yield "At the set values no stable equilibrium was found."
    if lasting := [cycle for cycle in survey.cycles or () if cycle.stable]:
        periods = _listed([_amount(model, "time", cycle.period) for cycle in lasting[:_MOST_TOLD]])
        yield f"It can oscillate, on {'stable cycles' if lasting[1:] else 'a stable cycle'} of period {periods}."
    if len(stable) + len(lasting) > 1:
        yield "Which of these it does depends on the start."
    if survey.run:
        yield f"The orbit drawn below {survey.run[1].words}."
    if survey.with_proof and survey.proof:
        yield f"The list of equilibria is {'' if survey.proof.complete else 'not '}proved complete."


def _event(model: Model, point: Bifurcation) -> str:
    if point.kind == "hopf" and point.speed and point.l1:
        words = _AT_HOPF[point.l1 < 0, point.speed > 0]
    else:
        words = f"{_named(model, point.population)} can just hold on" if point.population else _EVENTS[point.kind]
    return f"{words} at {point.value:.6g}"


def _as_values_change(survey: Survey) -> Iterator[str]:
    model = survey.model
    if diagram := survey.diagram:
        points = [point for point in diagram.points if point.changes_stability]
        points += survey.cycle_diagram.points if survey.cycle_diagram else []
        points = sorted((point for point in points if point.confirmed), key=lambda point: point.value)
        moved = f"As {_named(model, diagram.parameter)} rises from {diagram.range[0]:g} to {diagram.range[1]:g}"
        events = list(dict.fromkeys(_event(model, point) for point in points))  # mirror images are told once
        told = events[:_MOST_TOLD] + [f"{len(events) - _MOST_TOLD} more changes follow"] * (len(events) > _MOST_TOLD)
        kinds = "equilibrium or cycle" if survey.cycle_diagram else "equilibrium"
        yield f"{moved}, {'; '.join(told) or f'no {kinds} was found to change its stability'}."
    for result in (result for result in survey.margins[:_MOST_TOLD] if result.margin and result.crossings):
        limit = _amount(model, "time", result.crossings[0].delay)
        place = f" at {as_text(result.state, 4)}" * (len(survey.margins) > 1 and len(model.states) <= FEW_STATES)
        yield f"The rest{place} withstands a delay {result.parameter} of up to {limit}."
    if survey.optimum and (best := survey.optimum.best):
        name = survey.optimum.parameter
        yield f"The best harvest has {name} = {_amount(model, name, best.control)}, and earns {best.revenue:.4g}."
