"""The points that a claim file names, found by the general analyses.

A point E1 gives the names E1_x, E1_growth, … for use in expressions. They are NaN where there is no such point.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from foodchain.analysis.bifurcations import Bifurcation, Diagram, bifurcations
from foodchain.analysis.delay import critical_delays
from foodchain.analysis.harvest import optimum
from foodchain.analysis.linear import Linearisation
from foodchain.analysis.noise import spectrum, variances
from foodchain.analysis.plane import bifurcation_curves
from foodchain.analysis.roots import steady_states
from foodchain.dynamics.chaos import lyapunov
from foodchain.dynamics.cycle_diagram import cycles
from foodchain.errors import ComputationError, InputError, ResultWarning, unknown
from foodchain.model.algebra import Array
from foodchain.model.definition import check_keys
from foodchain.model.model import Model, checked_range
from foodchain.model.spelling import known_name
from foodchain.papers.sample_roots import positive_roots
from foodchain.simulation.ensembles import simulate_noise
from foodchain.simulation.fate import fate
from foodchain.simulation.orbits import simulate

if TYPE_CHECKING:
    from foodchain.papers.samples import Samples

Wanted = Mapping[str, Any]
Found = dict[str, Any]
_BIFURCATIONS: tuple[str, ...] = ("hopf", "fold", "branch-point", "bautin", "bogdanov-takens", "cusp")
_BIFURCATIONS += ("cycle-fold", "period-doubling", "torus", "connecting-orbit")


def find_point(samples: "Samples", wanted: Wanted) -> dict[str, Array]:
    """Every quantity of one point, at each sample."""
    model, kind = samples.model, next((key for key in _KINDS if key in wanted), None)
    if kind is None:
        raise InputError(f"the kind of point is not given. Give one of the keys {', '.join(_KINDS)}.")
    find, required, optional = _KINDS[kind]
    check_keys(wanted, (kind, "set", *required, *optional), required)
    changes, varied = (
        {known_name("parameter", name, model.parameters): value for name, value in wanted.get(key, {}).items()}
        for key in ("set", "vary")
    )
    # A varied parameter's own value does not matter, so claims that differ only in it share the work.
    changes |= {name: checked_range(ends)[0] for name, ends in varied.items()}
    values = np.array([samples.value(changes.get(name, name)) for name in model.parameters]).reshape(-1, samples.size).T
    if find is None:
        return _equilibrium(samples, values, wanted)
    starts = wanted.get("start", [f"{wanted['at']}_{name}" for name in model.states] if "at" in wanted else [])
    states = np.array([samples.value(entry) for entry in starts]).reshape(-1, samples.size).T
    found: dict[int, Found] = {}
    for k in np.flatnonzero(np.isfinite(np.hstack([values, states])).all(axis=1)).tolist():
        found[k] = find(_with(model, values[k]), wanted, states[k] if starts else None)
    names = dict.fromkeys(name for entry in found.values() for name in entry)
    table = {name: np.array([found.get(k, {}).get(name) for k in range(samples.size)], dtype=float) for name in names}
    return table if found else _Absent()


class _Absent(dict):
    """A point whose start does not exist."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> float:
        return np.nan


def _with(model: Model, values: Array) -> Model:
    return model.with_parameters(dict(zip(model.parameters, values.tolist())))


def _once(model: Model, key: Any, compute: Callable[[], Any]) -> Any:
    return model.system.once(("claims", model.values.tobytes(), model.bounds.tobytes(), repr(key)), compute)


def _pick(items: Any, wanted: Wanted) -> Any:
    index = wanted.get("index", 0)
    return items[index] if -len(items) <= index < len(items) else None


def _equilibrium(samples: "Samples", values: Array, wanted: Wanted) -> dict[str, Array]:
    model, n = samples.model, len(samples.model.states)
    absent = np.isin(model.states, [known_name("state", name, model.states) for name in wanted["without"]])
    if samples.size > 1:
        roots = _once(model, (hash(values.tobytes()), absent), lambda: positive_roots(model, values, absent))
    elif np.isfinite(values).all():
        single = _with(model, values[0])
        found = _once(single, "equilibria", lambda: steady_states(single))
        roots = [[x for x, _ in found if ((x == 0) == absent).all()]]
    else:
        roots = [[]]
    x = np.array([np.full(n, np.nan) if (root := _pick(row, wanted)) is None else root for row in roots])
    exists = np.isfinite(x).all(axis=1)
    matrices = np.nan_to_num(model.system.jacobians(x, values.T))
    spectra = list(np.linalg.eigvals(matrices.sum(axis=1)))
    if model.system.delays:
        lags = model.system.once("lags", lambda: model.system.compile(model.system.delays))(x, values.T)
        for k in np.flatnonzero(exists & lags.any(axis=1)):
            spectra[k] = Linearisation(matrices[k], np.append(0, lags[k])).roots()
    rows = [_spectrum(roots) if there else [np.nan] * 4 for roots, there in zip(spectra, exists)]
    table = dict(zip(("growth", "omega", "unstable", "neutral"), np.array(rows, dtype=float).T))
    return {**table, "count": np.array([len(row) for row in roots]), **dict(zip(model.states, x.T))}


def _spectrum(roots: Array) -> list[float]:
    leading, zero = roots[roots.real.argmax()], 1e-12 * np.abs(roots).max()
    return [leading.real, abs(leading.imag), (roots.real > zero).sum(), (np.abs(roots.real) <= zero).sum()]


def _diagram(model: Model, wanted: Wanted) -> Diagram:
    return _once(model, wanted["vary"], lambda: bifurcations(model, wanted["vary"]))


def _bifurcation(model: Model, wanted: Wanted, _: Array | None) -> Found:
    kind, box = wanted["bifurcation"], wanted["vary"]
    if len(box) != 2:
        return _special(model, _diagram(model, wanted).points, kind, wanted)
    (first, ends), (second, others) = box.items()
    middle = model.with_parameters({second: np.mean(checked_range(others))})
    # Curves through the middle of the box are quick to find. The whole box is searched only if they fail.
    for start in (*_diagram(middle, {"vary": {first: ends}}).points, None):
        found = _special(model, bifurcation_curves(middle, box, start=start).points, kind, wanted)
        if found["count"]:
            break
    return found


def _special(model: Model, points: Sequence[Bifurcation], kind: str, wanted: Wanted) -> Found:
    if kind not in _BIFURCATIONS:
        raise unknown("kind", kind, _BIFURCATIONS)
    points, extra = [point for point in points if point.kind == kind], ("omega", "l1", "speed", "period")
    found = dict.fromkeys((*model.states, *wanted["vary"], *extra)) | {"count": len(points)}
    if point := _pick(points, wanted):
        found |= {**point.state, **point.parameters, **{name: getattr(point, name) for name in extra}}
    return found


def _cycles(model: Model, wanted: Wanted, _: Array | None) -> Found:
    """A bifurcation of the cycles born at Hopf points, and how far the first branch of them reaches."""
    diagram = _once(model, ("cycles", wanted["vary"]), lambda: cycles(_diagram(model, wanted), simulate=False))
    if diagram.notes:
        raise ComputationError(" ".join(diagram.notes))
    found = _special(model, diagram.points, wanted["cycles"], wanted) | dict.fromkeys(("lowest", "highest", "stable"))
    for branch in diagram.branches[:1]:
        stable = True in branch.stable and False not in branch.stable
        found |= {"lowest": branch.values.min(), "highest": branch.values.max(), "stable": stable}
    return found


def _exponents(model: Model, wanted: Wanted, start: Array | None) -> Found:
    """Signs only, at three standard errors: the digits of a chaotic orbit differ between processors."""
    result = lyapunov(model, wanted["lyapunov"], start)
    return {"chaotic": result.exponents[0] > 3 * result.errors[0], "contracts": result.divergence < 0}


def _crossing(model: Model, wanted: Wanted, x: Array | None) -> Found:
    crossings = _once(model, ("delays", x), lambda: critical_delays(model, x, wanted["crossing"])).crossings
    crossing = _pick(crossings, wanted)
    found = {name: getattr(crossing, name, None) for name in ("omega", "delay", "speed", "l1")}
    return found | {"count": len(crossings), "slowest": min((c.speed for c in crossings), default=None)}


def _orbit(model: Model, wanted: Wanted, start: Array | None) -> Found:
    """Where an orbit ends. One that is still on its way is run longer, and never taken for an answer."""
    for t in wanted["orbit"] * np.array([1, 4, 16]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            orbit = simulate(model, t, start, samples=8001, method="compiled")
        if wanted.get("transient"):
            return dict(orbit.final)
        ending = fate(orbit)
        if ending.kind in ("equilibrium", "cycle", "blow-up"):
            kinds = {"settles": "equilibrium", "oscillates": "cycle", "explodes": "blow-up"}
            final = orbit.final if ending.kind == "equilibrium" else dict.fromkeys(model.states)
            flags = {name: ending.kind == kind for name, kind in kinds.items()}
            return {**final, **flags, "period": ending.period, "lost": len(ending.lost)}
    raise ComputationError(f"by t = {t:g} the orbit {ending.words}, which decides nothing. Give it a longer time.")


def _optimum(model: Model, wanted: Wanted, _: Array | None) -> Found:
    result = _once(model, "optimum", lambda: optimum(model))
    inner = [
        candidate for candidate in result.candidates if candidate.where == "interior" and all(candidate.state.values())
    ]
    chosen = result.best if wanted["optimum"] == "best" else _pick(inner, wanted)
    found = dict.fromkeys((*model.states, result.parameter, "revenue", "maximum")) | {"count": len(inner)}
    if chosen:
        found |= {**chosen.state, result.parameter: chosen.control, "revenue": chosen.revenue}
        found |= {"maximum": not chosen.rejected, **{f"costate_{k}": v for k, v in chosen.costates.items()}}
    return found


def _variance(model: Model, wanted: Wanted, x: Array | None) -> Found:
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
    "lyapunov": (_exponents, (), ("start",)),
    "crossing": (_crossing, ("at",), ("index",)),
    "orbit": (_orbit, (), ("start", "transient")),
    "optimum": (_optimum, (), ("index",)),
    "variance": (_variance, ("at",), ("t",)),
    "spectrum": (_density, ("at",), ()),
}
