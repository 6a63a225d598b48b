"""A model's results, with what could be proved of them. Searches only say where to look."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import partial
from typing import Any

import numpy as np

from foodchain.analysis.bifurcations import bifurcations
from foodchain.analysis.delay import CriticalDelays, critical_delays, delay_margins
from foodchain.analysis.diagrams import Bifurcation, Diagram
from foodchain.analysis.equilibria import Equilibria, Equilibrium, classified, equilibria
from foodchain.budgets import LATE, MORE_TIME, by_default, require_time, share
from foodchain.errors import ComputationError, InputError, unknown
from foodchain.model.formulas import DEPENDS_ON_TIME
from foodchain.model.model import Model, require_size
from foodchain.model.spelling import known_name
from foodchain.model.switches import JUMPS
from foodchain.model.system import FEW_STATES
from foodchain.model.variants import analysed, is_timeless
from foodchain.proofs import defining, normal_forms
from foodchain.proofs.crossings import first_crossings
from foodchain.proofs.faces import Census, all_equilibria, exact_model
from foodchain.proofs.intervals import Box, Interval, common, ends, exact, hull, middle, outwards
from foodchain.proofs.spectra import Characteristic, Linear
from foodchain.tables import Table, Tabular, as_text
from foodchain.tolerances import FLOOR, ROUNDING

Enclosure = dict[str, tuple[float, float]]
_MATCHED = 1e-5  # a search's equilibrium is a proved one if it is this near, relative to its size
_STABILITY = {True: "stable equilibrium", False: "unstable equilibrium", None: "equilibrium"}
_MARGIN = {True: "stable at every delay", False: "critical delay"}
_SHOWN_DIGITS, _MOST_SHOWN = 10, 6


@dataclass(frozen=True, eq=False, repr=False)
class Proof(Tabular):
    """`equilibria`, `diagram` and `margins`, in which each result says whether it is `proved`, and has its `enclosure`.

    `box` holds no other equilibrium, unless in one of the `unresolved` boxes. If there are none, the list is
    `complete`. `notes` say why anything is not proved.
    """

    equilibria: Equilibria
    box: Enclosure
    unresolved: tuple[Enclosure, ...]
    diagram: Diagram | None
    margins: tuple[CriticalDelays, ...]
    notes: tuple[str, ...]
    model: Model = field(compare=False)

    @property
    def complete(self) -> bool:
        """Whether it is proved that the domain holds no other equilibrium."""
        return not self.unresolved

    def table(self, *parts: str) -> Table:
        """All of it, or some of the `parts` "equilibria", "bifurcations" and "delays"."""
        points = self.diagram.points if self.diagram else ()
        margins = [result for result in self.margins if result.margin is not None]
        rows = {
            "equilibria": [_rows(_STABILITY[point.stable], point, point.state) for point in self.equilibria],
            "bifurcations": [_rows(point.words, point, point.parameters) for point in points],
            "delays": [_rows(_MARGIN[r.margin == np.inf], r, {r.parameter: r.margin}) for r in margins],
        }
        for part in set(parts) - set(rows):
            raise unknown("part", part, rows)
        parts = parts or tuple(rows)
        words = [f"There is no other equilibrium with {_where(self.box)}."] * (self.complete and "equilibria" in parts)
        words += ["The bifurcations are those that the search found."] * (bool(points) and "bifurcations" in parts)
        lines = [line for part in parts for result in rows[part] for line in result]
        return Table(("result", "proved", "of", "at least", "at most"), lines, " ".join([*words, *self.notes]))


def _where(box: Enclosure) -> str:
    def side(name: str, low: float, high: float) -> str:
        if high == np.inf:
            return f"any {name}" if low == -np.inf else f"{name} ≥ {low:.15g}"
        return f"{low:.15g} ≤ " * (low > -np.inf) + f"{name} ≤ {high:.15g}"

    return ", ".join(side(name, *sides) for name, sides in box.items())


def _rows(kind: str, result: Any, found: Mapping[str, Any]) -> list[tuple]:
    lines = [(name, *shown(sides)) for name, sides in (result.enclosure or {}).items()]
    lines = lines or [(name, f"about {as_text(value)}", "") for name, value in found.items() if value < np.inf]
    lines = lines or [("", "", "")]
    return [(*((kind, result.proved) if not k else ("", "")), *line) for k, line in enumerate(lines)]


def shown(sides: tuple[float, float], digits: int = _SHOWN_DIGITS) -> tuple[str, ...]:
    """An enclosure's ends as text, rounded outwards."""
    rounded = (Context(digits, way).plus(Decimal(end)) for end, way in zip(sides, (ROUND_FLOOR, ROUND_CEILING)))
    return tuple(f"{float(end):.{digits}g}" for end in rounded)


def _published(intervals: Mapping[str, Interval]) -> Enclosure:
    return {name: outwards(interval) for name, interval in intervals.items()}


def _centre(interval: Interval) -> float:
    return 0.0 if 0 in interval else float(middle(interval))


def prove(model: Model, ranges: Mapping[str, Any] | None = None, /, **named: Any) -> Proof:
    """Every equilibrium and its stability, and any critical delay, as theorems in interval arithmetic.

    With a range, so are the folds, invasions and Hopf points found in it. What cannot be proved says why.

    Args:
        model: The model, with its parameter values.
        ranges: A parameter's name with its (low, high), for a name that cannot be a keyword.
        **named: The same as a keyword.

    Returns:
        The results with their enclosures, and whether the list is complete.

    >>> proof = fc.prove(fc.load("rosenzweig_macarthur"))
    >>> proof.complete, [point.proved for point in proof.equilibria]
    (True, [True, True, True])
    """
    varied = {**(ranges or {}), **named}
    require_provable(model, [known_name("parameter", name, model.parameters) for name in varied])
    return proved(model, equilibria(model), bifurcations(model, varied) if varied else None)


def require_provable(model: Model, varied: Collection[str]) -> None:
    """Refuse a model of which nothing could be proved."""
    if not is_timeless(model, varied):
        raise InputError(DEPENDS_ON_TIME)
    if model.system.parts(*JUMPS):
        raise InputError("a proof needs equations without step, sign or mod. Smooth the jump, as with tanh.")
    require_size(model, FEW_STATES, "proofs are made for")


@by_default(120)
def proved(model: Model, found: Equilibria, diagram: Diagram | None) -> Proof:
    """`prove`, for what the searches have found already."""
    require_provable(model, [diagram.parameter] if diagram else [])
    own, model, notes = model, analysed(model), list[str]()
    sizes = [abs(value) for point in found for value in point.state.values()]
    reach = 10 ** np.ceil(np.log10(max([1, *sizes]) * 3))
    with share(0.7):
        census = all_equilibria(model, float(reach), [point.absent for point in found if not point.isolated])
    points, doubts = _merged(model, census, found, notes)
    unresolved = _open_regions(model, census, notes) + doubts
    if diagram:
        first = sorted(enumerate(diagram.points), key=lambda pair: not pair[1].changes_stability)  # time may run out
        varying = analysed(own, {diagram.parameter: diagram.range})
        done = {k: _bifurcation(varying, point, notes) for k, point in first}
        diagram = replace(diagram, points=tuple(done[k] for k in sorted(done)))

    def crossings_of(*arguments: Any) -> CriticalDelays | None:
        return _attempt("A critical delay", notes, lambda: critical_delays(*arguments))

    margins = tuple(_margin(model, result, notes) for result in delay_margins(model, points, crossings_of))
    notes += [MORE_TIME] * any(LATE in note for note in notes)
    notes += [
        f"All this is on the level set {total} = {at:.15g}." for total, at in own.conserved.items() if at is not None
    ]
    points = replace(points, points=tuple(replace(point, model=own) for point in points))
    return Proof(points, census.box, tuple(unresolved), diagram, margins, tuple(dict.fromkeys(notes)), own)


def _attempt(what: str, notes: list[str], proof: Callable[[], Any]) -> Any:
    try:
        require_time()
        return proof()
    except (ComputationError, InputError, np.linalg.LinAlgError) as reason:
        notes.append(f"{what} is not proved: {str(reason).rstrip('.')}.")
        return None


def _is_near(point: Equilibrium, box: Box) -> bool:
    x = point.vector
    slack = _MATCHED * (np.abs(x) + FLOOR * np.abs(x).max()) + ROUNDING
    return all(low - gap <= value <= high + gap for value, gap, (low, high) in zip(x, slack, map(outwards, box)))


def _merged(model: Model, census: Census, found: Equilibria, notes: list[str]) -> tuple[Equilibria, list[Enclosure]]:
    """The proof's equilibria, and those of the search that it leaves open. Also those that it cannot judge."""
    points, doubts = [_equilibrium(model, box, notes) for box in census.found], []
    for point in (point for point in found if not any(_is_near(point, box) for box in census.found)):
        is_beyond = any(not low <= point.state[name] <= high for name, (low, high) in census.box.items())
        if is_beyond or any(_is_near(point, box) for box, _ in census.open):
            points.append(point)
        elif defining.is_defined(model, point.vector):
            notes.append(f"The search found {as_text(point.state)}, which is proved to be no equilibrium.")
        else:
            points.append(point)
            doubts.append({name: (value, value) for name, value in point.state.items()})
            notes.append(f"{as_text(point.state)} is not proved: the equations have only a limit there.")
    if (added := len(points) - len(found)) > 0:
        notes.append(f"The proof found {added} more {'equilibria' if added > 1 else 'equilibrium'} than the search.")
    points.sort(key=lambda point: (-len(point.absent), *(float(f"{v:.12g}") for v in point.state.values())))
    return Equilibria(tuple(points), () if census.is_whole and not census.open else found.notes), doubts


def _equilibrium(model: Model, box: Box, notes: list[str]) -> Equilibrium:
    point, sides = classified(model, np.array(list(map(_centre, box)))), dict(zip(model.states, box))

    def is_stable() -> bool:
        strict, values = exact_model(model, ())
        chi = Characteristic(Linear(strict.system, values | sides))
        # One growing root settles it, whatever lies on the axis.
        growth = max((root.real for root in point.eigenvalues), default=0)
        if growth > 0 and chi.count_right_of(0.937 * growth):
            return False
        return not chi.count_right_of(0.0)

    stable = _attempt(f"The stability of {as_text(point.state)}", notes, is_stable)
    if stable is not None and stable != point.stable:
        point = replace(point, stable=stable, kind="stable" if stable else "unstable")
    return replace(point, proved=stable == point.stable, enclosure=_published(sides))


def _open_regions(model: Model, census: Census, notes: list[str]) -> list[Enclosure]:
    """The open boxes, with those of one face and reason joined if they touch or are many, and all beyond the box."""
    regions: list[tuple[Box, str]] = []
    for box, why in census.open:
        zeros = [ends(side) == (0, 0) for side in box]
        alike = [
            k for k, (old, reason) in enumerate(regions) if reason == why and zeros == [ends(s) == (0, 0) for s in old]
        ]
        touching = [k for k in alike if all(common(a, b) is not None for a, b in zip(box, regions[k][0]))]
        if joined := touching or alike * (len(alike) >= _MOST_SHOWN):
            box = [hull(sides) for sides in zip(box, *(regions[k][0] for k in joined))]
        regions = [region for k, region in enumerate(regions) if k not in joined] + [(box, why)]
    unresolved = [_published(dict(zip(model.states, box))) for box, _ in regions]
    for region, (_, why) in list(zip(unresolved, regions))[:_MOST_SHOWN]:
        place = ", ".join("{} ≤ {name} ≤ {}".format(*shown(sides, 6), name=name) for name, sides in region.items())
        notes.append(f"Not proved for {place}: {why}.")
    notes += [f"{len(regions) - _MOST_SHOWN} more boxes are in .unresolved and the JSON."] * (
        len(regions) > _MOST_SHOWN
    )
    for name, (low, high) in model.domain.items():
        tails = ((low, census.box[name][0]), (census.box[name][1], high))
        unresolved += [{**model.domain, name: tail} for tail in tails if tail[0] < tail[1]]
    if not census.is_whole:
        where = _where(census.box)
        covered = "There is no other equilibrium with" if not regions else "The proof looked at"
        notes.append(f"{covered} {where}. Beyond that it is not proved, as no bound was found. Give one in [domain].")
    return unresolved


def _bifurcation(model: Model, point: Bifurcation, notes: list[str]) -> Bifurcation:
    (name,), x = point.parameters, np.array(list(point.state.values()))

    there = model.with_parameters(point.parameters)
    proof = partial(normal_forms.proved_point, there, point.kind, x, name, point.omega)
    if not (sides := _attempt(f"The {point.kind} at {name} = {point.value:.6g}", notes, proof)):
        return point
    better: dict[str, Any] = {
        key: _centre(sides[key])
        for key in ("omega", "l1", "speed")
        if key in sides and key not in (name, *model.states)
    }
    better |= {"parameters": {name: _centre(sides[name])}, "state": {key: _centre(sides[key]) for key in point.state}}
    return replace(point, **better, confirmed=True, proved=True, enclosure=_published(sides))


def _margin(model: Model, result: CriticalDelays, notes: list[str]) -> CriticalDelays:
    name, x = result.parameter, np.array(list(result.state.values()))

    def proof() -> Sequence[tuple[Interval, Interval]]:
        strict, values = exact_model(model, [name])
        linear = Linear(strict.system, defining.equilibrium(strict, x, values | {name: exact(0)}))
        if Characteristic(linear).count_right_of(0.0):
            raise ComputationError("the equilibrium is unstable without delay")
        crossings = first_crossings(linear, 1 + [str(delay) for delay in strict.system.delays].index(name))
        first = [(_centre(omega), _centre(delay)) for omega, delay in crossings[:1]]
        if not np.allclose(
            [(c.omega, c.delay) for c in result.crossings[:1]] or np.inf, first or np.inf, rtol=_MATCHED
        ):
            raise ComputationError(f"the proof finds another first crossing: (ω, {name}) = {as_text(first) or 'none'}")
        if len(crossings) > 1 and common(crossings[0][1], crossings[1][1]) is not None:
            raise ComputationError("two pairs of roots cross together")
        return crossings

    if (
        result.margin is None
        or (crossings := _attempt(f"The critical {name} at {as_text(result.state)}", notes, proof)) is None
    ):
        return result
    if not crossings:
        return replace(result, proved=True)
    omega, delay = crossings[0]
    first = replace(result.crossings[0], omega=_centre(omega), delay=_centre(delay))
    sides = _published({"omega": omega, name: delay})
    return replace(result, crossings=(first, *result.crossings[1:]), proved=True, enclosure=sides)
