"""The points that a claim file names, found by the general analyses.

A point E1 gives the names E1_x, E1_growth, … for use in expressions. They are NaN where there is no such point.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from foodchain.analysis.bifurcations import bifurcations
from foodchain.analysis.communities import is_web
from foodchain.analysis.delay import critical_delays
from foodchain.analysis.diagrams import Bifurcation, Diagram
from foodchain.analysis.linear import Linearisation
from foodchain.analysis.noise import spectrum, variances
from foodchain.analysis.plane import bifurcation_curves
from foodchain.analysis.roots import positive_roots, steady_states, steady_states_near
from foodchain.dynamics.cycle_diagram import CycleDiagram, cycles
from foodchain.dynamics.exponents import lyapunov
from foodchain.errors import ComputationError, InputError, quietly, unknown
from foodchain.model.algebra import Array
from foodchain.model.conservation import conserved
from foodchain.model.definition import check_keys
from foodchain.model.model import Model, checked_range
from foodchain.model.spelling import known_name
from foodchain.model.variants import analysed, held, typical_times, unforced
from foodchain.papers.calculus import absent_in, solved_for
from foodchain.papers.memory import remembered
from foodchain.policy.harvest import optimum
from foodchain.simulation.ensembles import simulate_noise
from foodchain.simulation.fate import Fate, read_fate
from foodchain.simulation.orbits import Orbit, simulate
from foodchain.simulation.resolution import well_sampled
from foodchain.tolerances import NEAR, ROUGH, ROUNDING, SAMPLED

Wanted = Mapping[str, Any]
Found = dict[str, Any]


class Sampled(Protocol):
    """What a finder needs of a claim's samples."""

    size: Any
    model: Any

    def value(self, *arguments: Any) -> Any: ...


_OF_EQUILIBRIA = {
    1: ("hopf", "fold", "branch-point"),
    2: ("bautin", "bogdanov-takens", "cusp", "zero-hopf", "double-hopf"),
}  # by ranges
_OF_CYCLES = ("cycle-fold", "period-doubling", "torus", "connecting-orbit", "branch-point")
_FEWEST_PERIODS = 20  # of a forcing, in an orbit whose end is wanted


def kind_of(wanted: Wanted) -> str:
    """The leading key of a point's table."""
    if (kind := next((key for key in _KINDS if key in wanted), None)) is None:
        raise InputError(f"the kind of point is not given. Give one of the keys {', '.join(_KINDS)}.")
    return kind


def changes_for(model: Model, wanted: Wanted) -> dict[str, Any]:
    """The parameters that a point sets. A varied one's own value does not matter, so such claims share the work."""
    changes, varied = (
        {known_name("parameter", name, model.parameters): value for name, value in wanted.get(key, {}).items()}
        for key in ("set", "vary")
    )
    return changes | {name: checked_range(ends)[0] for name, ends in varied.items()}


def start_of(model: Model, wanted: Wanted) -> list[Any]:
    """An expression for each state of the start or equilibrium that a point needs, if it needs one."""
    return wanted.get("start", [f"{wanted['at']}_{name}" for name in model.states] if "at" in wanted else [])


def find_point(samples: Sampled, wanted: Wanted) -> dict[str, Array]:
    """Every quantity of one point, at each sample."""
    model, kind = samples.model, kind_of(wanted)
    find, required, optional = _KINDS[kind]
    check_keys(wanted, (kind, "set", *required, *optional), required)
    changes = changes_for(model, wanted)
    values = np.array([samples.value(changes.get(name, name)) for name in model.parameters]).reshape(-1, samples.size).T
    if np.iscomplexobj(values):
        raise InputError("a parameter is given a complex value. Give it a real one.")
    if find is None:
        return _equilibrium(samples, values, wanted)
    starts = start_of(model, wanted)
    states = np.array([samples.value(entry) for entry in starts]).reshape(-1, samples.size).T
    if np.iscomplexobj(states):
        raise InputError("the start is complex. Give a real one.")
    found: dict[int, Found] = {}
    for k in np.flatnonzero(np.isfinite(np.hstack([values, states])).all(axis=1)).tolist():
        found[k] = find(with_values(model, values[k]), wanted, states[k] if starts else None)
    names = dict.fromkeys(name for entry in found.values() for name in entry)
    table = {name: np.array([found.get(k, {}).get(name) for k in range(samples.size)], dtype=float) for name in names}
    return table if found else _Absent()


class _Absent(dict):
    """A point whose start does not exist."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> float:
        return np.nan


def with_values(model: Model, values: Array) -> Model:
    """The model with all its parameters given in order."""
    return model.with_parameters(dict(zip(model.parameters, values.tolist())))


def picked(items: Any, wanted: Wanted) -> Any:
    """The item at the point's index, or None."""
    index = wanted.get("index", 0)
    return items[index] if -len(items) <= index < len(items) else None


def studied(model: Model, wanted: Wanted) -> Model:
    """The model that a kind of point belongs to. Orbits and noise are not held to a conserved total."""
    ranges = {known_name("parameter", k, model.parameters): checked_range(v) for k, v in wanted.get("vary", {}).items()}
    return analysed(model, ranges) if kind_of(wanted) in ("without", "bifurcation", "cycles", "crossing") else model


def _equilibrium(samples: Sampled, values: Array, wanted: Wanted) -> dict[str, Array]:
    """All samples in one quick search for positive roots, if the full one agrees where that finds the fewest.

    It does not serve if a sample's values bring a total, an end to forcing or a face of their own.
    """
    model = held(samples.model, samples.model.parameters)
    absent = absent_in(model, wanted)
    system, known = model.system, np.array(np.isfinite(values).all(axis=1))
    is_special = known.any() and (system.is_timed or conserved(system, values[known.argmax()]))
    if samples.size > 1 and not (is_special or (absent & ~system.vanishing).any() or (model.bounds[0] < 0).any()):
        roots = remembered(model, (hash(values.tobytes()), absent), lambda: positive_roots(model, values, absent))
        k = min(np.flatnonzero(known).tolist(), key=lambda k: len(roots[k]), default=None)
        if k is None or len(on_face(with_values(model, values[k]), absent)) <= len(roots[k]):
            return _described(model, values, roots, wanted)
    tables = []
    for row, is_known in zip(values, known):
        single = analysed(with_values(samples.model, row)) if is_known else model
        tables.append(_described(single, row[None], [on_face(single, absent) if is_known else []], wanted))
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def on_face(model: Model, absent: Array, effort: int = 1) -> list[Array]:
    """The equilibria with just these states zero."""
    found = remembered(model, ("equilibria", effort), lambda: steady_states(model, effort))
    if is_web(model) and not (absent & ~model.system.vanishing).any():  # that search leaves out what can be invaded
        (more,) = positive_roots(model, model.values[None], absent, 128 * effort)
        found = steady_states_near(model, guesses) if (guesses := [*(x for x, _ in found), *more]) else []
    if any(not isolated and ((x == 0) == absent).all() for x, isolated in found):
        remedy = " Give every state under [initial], to fix the conserved total." * bool(model.conserved)
        raise ComputationError(f"the equilibria form a continuum, so none of them stands for the rest.{remedy}")
    return [x for x, _ in found if ((x == 0) == absent).all()]


def _described(model: Model, values: Array, roots: list[list[Array]], wanted: Wanted) -> dict[str, Array]:
    """The quantities of the wanted root, for each row of parameter values."""
    system, missing = model.system, np.full(len(model.states), np.nan)
    x = np.array([missing if (root := picked(row, wanted)) is None else root for row in roots])
    rows = np.full((len(x), 4), np.nan)
    if (exists := np.isfinite(x).all(axis=1)).any():
        matrices, lags = system.jacobians(x, values.T), system.lags(x, values.T)
        spectra = list(np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0).sum(axis=1)))
        for k in np.flatnonzero(exists & np.isfinite(matrices).all(axis=(1, 2, 3))):
            own = Linearisation(matrices[k], np.append(0, lags[k])).roots() if lags[k].any() else spectra[k]
            rows[k] = _spectrum(system.without_pulls(own))
    table = dict(zip(("growth", "omega", "unstable", "neutral"), rows.T))
    return {**table, "count": np.array([len(row) for row in roots]), **dict(zip(model.states, x.T))}


def _spectrum(roots: Array) -> list[float]:
    if not len(roots):  # conserved totals fix every state
        return [np.nan, np.nan, 0, 0]
    leading, zero = roots[roots.real.argmax()], ROUNDING * np.abs(roots).max()
    growth = leading.real if abs(leading.real) > zero else 0
    return [growth, abs(leading.imag), (roots.real > zero).sum(), (np.abs(roots.real) <= zero).sum()]


def _diagram(model: Model, wanted: Wanted) -> Diagram:
    return remembered(model, wanted["vary"], lambda: bifurcations(model, wanted["vary"]))


def _bifurcation(model: Model, wanted: Wanted, _: Array | None) -> Found:
    kind, box = wanted["bifurcation"], wanted["vary"]
    if len(box) != 2:
        return _special(model, _diagram(model, wanted).points, kind, wanted)
    middle = model.with_parameters({name: np.mean(checked_range(ends)) for name, ends in box.items()})
    plane = remembered(model, ("curves", box), lambda: bifurcation_curves(middle, box))
    return _special(model, plane.points, kind, wanted)


def _special(model: Model, points: Sequence[Bifurcation], kind: str, wanted: Wanted) -> Found:
    if kind not in (kinds := _OF_CYCLES if "cycles" in wanted else _OF_EQUILIBRIA[len(wanted["vary"])]):
        raise unknown("kind", kind, kinds, 'Others need cycles = "…" or bifurcation = "…", with one range or two.')
    points, extra = (
        [point for point in points if point.kind == kind and point.confirmed],
        ("omega", "l1", "speed", "period"),
    )
    found = dict.fromkeys((*model.states, *solved_for(model, wanted), *extra)) | {"count": len(points)}
    if point := picked(points, wanted):
        found |= {name: getattr(point, name) for name in extra} | point.state | point.parameters
    return found


def cycle_diagram(model: Model, wanted: Wanted) -> CycleDiagram:
    """The cycles born at Hopf points, and those that simulation reaches too if the point is not on the former."""
    for search in (False, True):
        key, equilibria = ("cycles", search, wanted["vary"]), _diagram(model, wanted)
        diagram = remembered(model, key, partial(cycles, equilibria, simulate=search))
        if picked(diagram.of_kind(wanted["cycles"]), wanted):
            break
    return diagram


def _cycles(model: Model, wanted: Wanted, _: Array | None) -> Found:
    """A bifurcation of cycles, and how far the first branch of them reaches."""
    diagram = cycle_diagram(model, wanted)
    if diagram.notes and not picked(diagram.of_kind(wanted["cycles"]), wanted):
        raise ComputationError(" ".join(diagram.notes))
    found = _special(model, diagram.points, wanted["cycles"], wanted) | dict.fromkeys(("lowest", "highest", "stable"))
    for branch in diagram.branches[:1]:
        stable = True in branch.stable and False not in branch.stable
        found |= {"lowest": branch.values.min(), "highest": branch.values.max(), "stable": stable}
    return found


def exponents(model: Model, wanted: Wanted, start: Array | None) -> Found:
    """One exponent with its standard error, and the signs that make an attractor strange."""
    result = remembered(
        model, ("exponents", wanted["lyapunov"], start), lambda: lyapunov(model, wanted["lyapunov"], start)
    )
    contracts = None if result.divergence is None else result.divergence < 0
    found = {"chaotic": result.exponents[0] > 3 * result.errors[0] and not result.transient, "contracts": contracts}
    return found | {"exponent": picked(result.exponents, wanted), "error": picked(result.errors, wanted)}


def _crossing(model: Model, wanted: Wanted, x: Array | None) -> Found:
    delay = wanted["crossing"]
    crossings = remembered(model, ("delays", delay, x), lambda: critical_delays(model, x, delay)).crossings
    crossing = picked(crossings, wanted)
    found = {name: getattr(crossing, name, None) for name in ("omega", "delay", "speed", "l1")}
    return found | {"count": len(crossings), "slowest": min((c.speed for c in crossings), default=None)}


def orbit_end(model: Model, wanted: Wanted, start: Array | None, **options: Any) -> Found:
    """Where an orbit ends. One that is still on its way is run longer, and never taken for an answer.

    With `options`, it is integrated again with those, and must repeat more closely to be a cycle.
    """
    period = 0 if wanted.get("transient") else unforced(model).period or 0
    for t in max(wanted["orbit"], _FEWEST_PERIODS * period) * np.array([1.0, 4.0, 16.0]):
        orbit = well_sampled(model, t, start, 8001)
        if options:
            with quietly():
                orbit = simulate(model, t if orbit.blow_up else orbit.t, start, **options)
        if wanted.get("transient"):
            if orbit.blow_up is not None:
                raise ComputationError(f"the orbit blows up before t = {t:g}.")
            return dict(orbit.final)
        ending = read_fate(orbit, SAMPLED if options else ROUGH)
        if ending.kind in ("equilibrium", "cycle") and not period and _changes_later(orbit, ending):
            ending = replace(ending, kind="transient", period=None, peaks=None)
        if ending.kind in ("equilibrium", "cycle", "blow-up"):
            kinds = {"settles": "equilibrium", "oscillates": "cycle", "explodes": "blow-up"}
            final = orbit.final if ending.kind == "equilibrium" else dict.fromkeys(model.states)
            flags = {name: ending.kind == kind for name, kind in kinds.items()}
            return {**final, **flags, "period": ending.period, "lost": len(ending.lost)}
    raise ComputationError(f"by t = {t:g} the orbit {ending.words}, which decides nothing. Give it a longer time.")


def _changes_later(orbit: Orbit, ending: Fate) -> bool:
    """Whether time has still to change the rates of those who are left, as a harvest that starts later does."""
    model, end = orbit.model, orbit.t[-1]
    if not model.system.is_timed:
        return False
    times, left = np.append(end, typical_times(model)[0]).clip(end), ~np.isin(model.states, ending.lost)
    rows = model.system.balance(np.tile(orbit.values[-1] * left, (len(times), 1)), model.values, times)
    moves = np.abs(rows[..., 0] - rows[0, :, 0]) > NEAR * (rows[0, :, 1] + ROUNDING)
    return bool((moves & (left | (rows[..., 0] > 0))).any())


def _optimum(model: Model, wanted: Wanted, _: Array | None) -> Found:
    if wanted["optimum"] not in ("best", "interior"):
        raise unknown("optimum", wanted["optimum"], ("best", "interior"))
    result = remembered(model, "optimum", lambda: optimum(model))
    inner = [
        candidate for candidate in result.candidates if candidate.where == "interior" and all(candidate.state.values())
    ]
    chosen = result.best if wanted["optimum"] == "best" else picked(inner, wanted)
    found = dict.fromkeys((*model.states, result.parameter, "revenue", "maximum")) | {"count": len(inner)}
    if chosen:
        found |= {**chosen.state, result.parameter: chosen.control, "revenue": chosen.revenue}
        found |= {"maximum": not chosen.rejected, **{f"costate_{k}": v for k, v in chosen.costates.items()}}
    return found


def variance(model: Model, wanted: Wanted, x: Array | None) -> Found:
    """The stationary variance of each state."""
    if wanted["variance"] == "simulated":
        t = wanted.get("t", 1000)
        total = simulate_noise(model, t, x, paths=8, burn_in=t / 10, keep=1, threads=1).variance
    else:
        total = variances(model, x, wanted["variance"]).total
    return dict(total or dict.fromkeys(model.states))


def _density(model: Model, wanted: Wanted, x: Array | None) -> Found:
    total = spectrum(model, wanted["spectrum"], x).total
    return {name: total and total[name][0] for name in model.states}


# By its leading key: how a point is found, the keys it needs, and those it may have.
_KINDS: dict[str, tuple[Callable[[Model, Wanted, Array | None], Found] | None, tuple[str, ...], tuple[str, ...]]] = {
    "without": (None, (), ("index",)),
    "bifurcation": (_bifurcation, ("vary",), ("index",)),
    "cycles": (_cycles, ("vary",), ("index",)),
    "lyapunov": (exponents, (), ("start", "index")),
    "crossing": (_crossing, ("at",), ("index",)),
    "orbit": (orbit_end, (), ("start", "transient")),
    "optimum": (_optimum, (), ("index",)),
    "variance": (variance, ("at",), ("t",)),
    "spectrum": (_density, ("at",), ()),
}
