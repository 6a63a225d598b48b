"""What a model does, in a few sentences. Each rests on a result that the report goes on to show."""

from collections.abc import Iterator, Sequence

from foodchain.analysis.diagrams import Bifurcation
from foodchain.analysis.equilibria import Equilibrium
from foodchain.model.bookkeeping import dynamic_states
from foodchain.model.model import Model
from foodchain.model.system import FEW_STATES
from foodchain.reports.survey import Survey
from foodchain.status import Status, status_of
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
_CAUTIONS = {
    Status.COMPLETE: "",
    Status.OUT_OF_TIME: "Time ran out for some searches, so this may not be all. The notes below say what is lacking.",
    Status.FAILED: "Some searches or checks failed, so this may not be all. The notes below say what is lacking.",
}


def summary(survey: Survey) -> list[str]:
    """One paragraph on the set values, one on what changes them, and one if a search fell short."""
    paragraphs = (" ".join(_at_the_set_values(survey)), " ".join(_as_values_change(survey)), _caution(survey))
    return [paragraph for paragraph in paragraphs if paragraph]


def _caution(survey: Survey) -> str:
    """Of the searches that the other paragraphs rest on."""
    diagrams = (survey.diagram, survey.cycle_diagram, survey.plane)
    parts = (survey.equilibria, survey.cycles, *diagrams, survey.optimum, *survey.margins)
    notes = [note for part in parts for note in getattr(part, "notes", ())]
    return _CAUTIONS[status_of([*notes, *survey.failures])]


def _marked(words: str, is_confirmed: bool) -> str:
    return words if is_confirmed else f"{words} (unconfirmed)"


def _named(model: Model, name: str) -> str:
    return f"{model.labels[name]} ({name})" if name in model.labels else name


def _amount(model: Model, name: str, value: float) -> str:
    return f"{value:.4g} {model.units.get(name, '')}".strip()


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def _community(model: Model, point: Equilibrium) -> str:
    if len(point.state) > FEW_STATES:
        return f"with {len(point.state) - len(point.absent)} of its {len(point.state)} states present"
    names = [name for name in dynamic_states(model) if name not in point.absent]
    present = [f"{name} = {_amount(model, name, point.state[name])}" for name in names]
    lost = _listed([_named(model, name) for name in point.absent])
    return (f"at {_listed(present)}" + f", without {lost}" * bool(lost)) if present else "with nothing left"


def _may_hold_on_a_line(point: Equilibrium) -> bool:
    """Whether it is on a continuum, and all its roots decay but one, which is the zero along the continuum."""
    return not point.isolated and point.stable is None and sum(root.real >= 0 for root in point.eigenvalues) == 1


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
        places = [_marked(_community(model, point), point.confirmed) for point in stable[:_MOST_TOLD]]
        more = f", and at {len(stable) - _MOST_TOLD} more states" * (len(stable) > _MOST_TOLD)
        yield f"At the set values it can rest {', or '.join(places)}{more}."
    elif found is not None and not survey.is_forced:
        yield "At the set values no stable equilibrium was found."
    if lines := [point for point in found or () if _may_hold_on_a_line(point)]:
        places = [_marked(_community(model, point), point.confirmed) for point in lines[:_MOST_TOLD]]
        yield f"It can settle on a continuum of equilibria, as {', or '.join(places)}. The start decides where."
    if idle := [_named(model, name) for name in model.states if name not in dynamic_states(model)]:
        yield f"Set aside, as nothing depends on what accumulates there: {_listed(idle)}."
    if lasting := [cycle for cycle in survey.cycles or () if cycle.stable]:
        told = lasting[:_MOST_TOLD]
        periods = _listed([_marked(_amount(model, "time", cycle.period), cycle.confirmed) for cycle in told])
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
    return _marked(f"{words} at {point.value:.6g}", point.confirmed)


def _point_in_plane(point: Bifurcation) -> str:
    place = as_text(list(point.parameters.values()), 4)
    return _marked(f"a {point.kind} point at ({place})", point.confirmed)


def _as_values_change(survey: Survey) -> Iterator[str]:
    model = survey.model
    if diagram := survey.diagram:
        points = [point for point in diagram.points if point.changes_stability]
        points += survey.cycle_diagram.points if survey.cycle_diagram else []
        points.sort(key=lambda point: point.value)
        moved = f"As {_named(model, diagram.parameter)} rises from {diagram.range[0]:g} to {diagram.range[1]:g}"
        events = list(dict.fromkeys(_event(model, point) for point in points))  # mirror images are told once
        told = events[:_MOST_TOLD] + [f"{len(events) - _MOST_TOLD} more changes follow"] * (len(events) > _MOST_TOLD)
        kinds = "equilibrium or cycle" if survey.cycle_diagram else "equilibrium"
        yield f"{moved}, {'; '.join(told) or f'no {kinds} was found to change its stability'}."
    if survey.plane and survey.plane.points:
        first, second = survey.plane.ranges
        places = [_point_in_plane(point) for point in survey.plane.points[:_MOST_TOLD]]
        more = len(survey.plane.points) - _MOST_TOLD
        places += [f"{more} more such points"] * (more > 0)
        yield f"As ({first}, {second}) varies, the bifurcation curves have {_listed(places)}."
    for result in (result for result in survey.margins[:_MOST_TOLD] if result.margin and result.crossings):
        limit = _marked(_amount(model, "time", result.crossings[0].delay), result.crossings[0].confirmed)
        place = f" at {as_text(result.state, 4)}" * (len(survey.margins) > 1 and len(model.states) <= FEW_STATES)
        yield f"The rest{place} withstands a delay {result.parameter} of up to {limit}."
    if survey.optimum and (best := survey.optimum.best):
        name = survey.optimum.parameter
        control = _marked(_amount(model, name, best.control), best.confirmed)
        yield f"The best harvest has {name} = {control}, and earns {best.revenue:.4g}."
