"""The bifurcation diagram of the equilibria in one parameter."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from foodchain.analysis.continuation import Path, follow_branches
from foodchain.analysis.equilibria import Equilibria, classified
from foodchain.analysis.hopf import criticality, crossing_speed, first_lyapunov
from foodchain.analysis.linear import Linearisation
from foodchain.analysis.roots import steady_states_near
from foodchain.analysis.stability import is_stable, resolved_roots
from foodchain.errors import InputError, ResultWarning, located
from foodchain.model.algebra import Array
from foodchain.model.model import Model, checked_range
from foodchain.model.spelling import known_name
from foodchain.tables import Table, Tabular


@dataclass(frozen=True, repr=False)
class Bifurcation(Tabular):
    """A bifurcation point. A Hopf point has ω, l1 and the `speed` d Re(root)/d parameter.

    One of a cycle has its `period`, and its `state` holds the cycle's maxima.
    """

    kind: str
    parameters: dict[str, float]
    state: dict[str, float]
    omega: float | None = None
    l1: float | None = None
    speed: float | None = None
    period: float | None = None

    @property
    def value(self) -> float:
        """The value of the (first) varied parameter."""
        return next(iter(self.parameters.values()))

    def table(self) -> Table:
        return points_table([self])


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Tabular):
    """Equilibria along one branch. `stable[i]` holds between points i and i + 1."""

    values: Array
    states: dict[str, Array]
    stable: tuple[bool | None, ...]
    absent: tuple[str, ...]

    def table(self) -> Table:
        columns = [self.values, *self.states.values()]
        return Table(("parameter", *self.states), [[column[i] for column in columns] for i in (0, -1)], "Its ends.")


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Tabular):
    """Branches of equilibria and their bifurcation points. `notes` say what could not be followed."""

    parameter: str
    range: tuple[float, float]
    branches: tuple[Branch, ...]
    points: tuple[Bifurcation, ...]
    notes: tuple[str, ...]
    model: Model = field(compare=False)

    def of_kind(self, kind: str) -> list[Bifurcation]:
        """The points of one kind, by rising parameter."""
        return [point for point in self.points if point.kind == kind]

    def equilibria_at(self, value: float) -> Equilibria:
        """The equilibria at one value of the parameter, found from the branches without a new search."""
        model, guesses = self.model.with_parameters({self.parameter: value}), []
        for branch in self.branches:
            offsets, states = branch.values - value, np.array(list(branch.states.values())).T
            offsets[np.abs(offsets) < 1e-12 * np.ptp(self.range)] = 0
            for i in np.flatnonzero(offsets[:-1] * offsets[1:] <= 0):
                share = offsets[i] / (offsets[i] - offsets[i + 1] or 1)
                guesses.append(states[i] + share * (states[i + 1] - states[i]))
        return Equilibria(tuple(classified(model, *root) for root in steady_states_near(model, guesses)))

    def table(self) -> Table:
        low, high = self.range
        nothing = [] if self.points else [f"No bifurcation for {self.parameter} from {low:g} to {high:g}."]
        return points_table(list(self.points), " ".join([*nothing, *self.notes]))


def points_table(points: list[Bifurcation], note: str = "") -> Table:
    """Bifurcation points as rows."""
    if not points:
        return Table((), (), note)
    details = {"ω": "omega", "l1": "l1", "speed": "speed", "period": "period"}
    details = {title: key for title, key in details.items() if any(getattr(point, key) for point in points)}
    rows = []
    for point in points:
        kind = f"hopf, {criticality(point.l1)}" if point.kind == "hopf" else point.kind
        # The period of a connecting orbit is infinite: the point has only the last one computed.
        shown = replace(point, period=np.inf) if point.kind == "connecting-orbit" else point
        rows.append(
            (
                kind,
                *point.parameters.values(),
                *point.state.values(),
                *(getattr(shown, key) for key in details.values()),
            )
        )
    states = [f"max {name}" if all(point.period for point in points) else name for name in points[0].state]
    return Table(("kind", *points[0].parameters, *states, *details), rows, note)


def checked_ranges(model: Model, ranges: Mapping[str, Any], count: int) -> dict[str, tuple[float, float]]:
    """`count` ranges by declared parameter name."""
    checked = {}
    for typed, ends in ranges.items():
        name = known_name("parameter", typed, model.parameters)
        with located(name):
            checked[name] = checked_range(ends)
    if len(checked) != count:
        raise InputError(f"{len(checked)} parameters are varied here. Give {count}, as name=(low, high).")
    return checked


def default_range(model: Model) -> dict[str, tuple[float, float]]:
    """A parameter worth varying: the first of [ranges], or else a delay, the control or the first of all."""
    if model.ranges:
        return dict([next(iter(model.ranges.items()))])
    if not model.parameters:
        raise InputError("the model has no parameter to vary. Add one under [parameters].")
    delays = [str(delay) for delay in model.system.delays if delay.is_Symbol]
    name = (*delays, *([model.system.harvest.control] if model.system.harvest else []), *model.parameters)[0]
    value = model.parameters[name]
    low, high = sorted((0.0 if name in delays else value / 4, 2 * value or 1.0))
    return {name: (low, high)}


def bifurcations(model: Model, ranges: Mapping[str, Any] | None = None, /, **named: Any) -> Diagram:
    """Follow every branch of equilibria over one parameter's range: bifurcations(model, H=(0.1, 0.29))."""
    ((parameter, ends),) = checked_ranges(model, {**(ranges or {}), **named}, 1).items()
    paths, notes = follow_branches(model, parameter, ends)
    branches, points = [], []
    for path in paths:
        roots = [resolved_roots(*path.located(i)) for i in range(len(path.curve.points))]
        hopf_points = _hopf_points(path, roots)
        found = [(s, _static_point(path, s, kind)) for s, kind in path.events] + hopf_points
        branches.append(_branch(path, roots, [position for position, _ in found]))
        points += [(point, path.chart.sizes) for _, point in found]
    distinct: list[Bifurcation] = []
    # Where branches meet, keep the point as found on the smallest face, where absent states are exactly zero.
    for point, sizes in sorted(points, key=lambda p: (p[0].kind, np.count_nonzero(list(p[0].state.values())))):
        if not any(_same(point, other, sizes, ends) for other in distinct):
            distinct.append(point)
    for note in dict.fromkeys(notes):
        warnings.warn(note, ResultWarning, stacklevel=2)
    distinct.sort(key=lambda point: (float(f"{point.value:.11g}"), *point.state.values()))
    return Diagram(parameter, ends, tuple(branches), tuple(distinct), tuple(dict.fromkeys(notes)), model)


def _static_point(path: Path, position: float, kind: str) -> Bifurcation:
    model, x = path.located(position)
    x[np.abs(x) < 1e-10 * path.chart.sizes] = 0
    return Bifurcation(kind, {path.chart.parameter: model.parameters[path.chart.parameter]}, model.named(x))


def _hopf_points(path: Path, roots: list[Array]) -> list[tuple[float, Bifurcation]]:
    """Zeros of the k-th largest real part at which the root is complex.

    Each is a continuous function along the branch, and a neutral saddle is a zero of none of them.
    """

    def ranked(spectrum: Array, k: int) -> complex:
        return spectrum[min(k, len(spectrum) - 1)] if len(spectrum) else np.nan

    # A root that is zero all along the branch would hide the crossings of the others.
    always_zero = min(np.count_nonzero(spectrum == 0) for spectrum in roots)
    roots = [np.delete(spectrum, np.flatnonzero(spectrum == 0)[:always_zero]) for spectrum in roots]
    name = path.chart.parameter
    found: list[tuple[float, Bifurcation]] = []
    for k in range(max(np.count_nonzero(spectrum.real >= 0) for spectrum in roots) + 1):
        values = np.array([ranked(spectrum, k).real for spectrum in roots])

        def root(position: float, k: int = k) -> complex:
            there, x = path.located(position)
            linear = Linearisation.at(there, x)
            if not np.isfinite(linear.matrices).all():
                return np.nan
            spectrum = linear.roots()
            return ranked(spectrum[np.argsort(np.abs(spectrum)).argsort() >= always_zero], k)

        for position in path.curve.zeros(lambda s: root(s).real, values) + path.curve.zeros_at_limits(values):
            (model, x), crossing = path.located(position), root(position)
            omega = abs(crossing.imag)
            if abs(crossing.real) < 1e-6 * omega and all(
                abs(position - s) > 1e-6 or abs(omega - (other.omega or 0)) > 1e-6 * omega for s, other in found
            ):
                l1, speed = _resolved_l1(path, position, omega), crossing_speed(model, x, omega, name)
                point = Bifurcation("hopf", {name: model.parameters[name]}, model.named(x), float(omega), l1, speed)
                found.append((position, point))
    return found


def _resolved_l1(path: Path, position: float, omega: float) -> float | None:
    """l1, unless its sign changes within the error of the point: then 0, or None if it passes through a pole."""
    nearby = np.clip(position + np.array([0, -1e-8, 1e-8]), 0, len(path.curve.points) - 1)
    l1, before, after = (first_lyapunov(*path.located(s), omega) for s in nearby)
    if l1 and before and after and before * after < 0:
        return 0.0 if abs(l1) <= max(abs(before), abs(after)) else None
    return l1


def _branch(path: Path, roots: list[Array], special: list[float]) -> Branch:
    positions = sorted({*map(float, range(len(roots))), *special})
    places = [path.located(position) for position in positions]
    stable = []
    for a, b in zip(positions, positions[1:]):
        ordinary = a not in special and b not in special and a > 0
        stable.append(is_stable(roots[int(a)] if ordinary else resolved_roots(*path.located((a + b) / 2))))
    model, states = path.chart.model, np.array([x for _, x in places]).T
    return Branch(
        values=np.array([there.parameters[path.chart.parameter] for there, _ in places]),
        states=dict(zip(model.states, states)),
        stable=tuple(stable),
        absent=tuple(name for name, row in zip(model.states, states) if model.domain[name][0] == 0 and not row.any()),
    )


def _same(a: Bifurcation, b: Bifurcation, sizes: Array, ends: tuple[float, float]) -> bool:
    here, there = (np.array(list(point.state.values())) for point in (a, b))
    return (
        (a.kind == b.kind or (a.kind, b.kind) == ("fold", "branch-point"))  # the side branch of a pitchfork turns
        and abs(a.value - b.value) <= 1e-9 * (abs(a.value) + min(ends[1] - ends[0], 1))
        and abs((a.omega or 0) - (b.omega or 0)) <= 1e-6 * (a.omega or 0)
        and bool((np.abs(here - there) <= (1e-4 if a.kind == "fold" else 1e-6) * (sizes + np.abs(here))).all())
    )
