"""Everything that `foodchain analyse` finds in one model, as tables or as plain data."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import foodchain as fc
from foodchain.analysis.bifurcations import Bifurcation, Diagram
from foodchain.analysis.delay import CriticalDelays, delay_parameters
from foodchain.analysis.equilibria import Equilibria, Equilibrium
from foodchain.errors import ComputationError, InputError
from foodchain.model.model import Model
from foodchain.tables import Table, as_text

if TYPE_CHECKING:
    from foodchain.analysis.plane import Plane
    from foodchain.dynamics.cycle_diagram import CycleDiagram
    from foodchain.dynamics.cycles import Cycle, Cycles

SEARCH = "The search covers every face of the domain from seeded starts. It is no proof that none is missed."
_NO_MARGIN = "one is computed for a parameter that is used only as a delay. Find its Hopf points with --vary."
SIMULATED = "Only cycles that attract an orbit from the initial state or from beside an equilibrium were sought."


class Survey:
    """The analyses that apply to a model, each run when first asked for.

    One that fails adds a line to `failures` and gives None, so that the others are not lost.
    """

    def __init__(self, model: Model, ranges: Mapping[str, tuple[float, float]], with_cycles: bool = False) -> None:
        self.model, self.ranges, self.with_cycles = model, dict(ranges), with_cycles
        self.failures: list[str] = []

    def _attempt(self, what: str, analysis: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return analysis(*arguments)
        except (ComputationError, InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            self.failures.append(f"{what} could not be computed: {error}")
            return None

    @cached_property
    def equilibria(self) -> Equilibria | None:
        """The equilibria at the set values."""
        return self._attempt("The equilibria", fc.equilibria, self.model)

    @cached_property
    def diagram(self) -> Diagram | None:
        """The branches of equilibria in the first varied parameter."""
        first = dict(list(self.ranges.items())[:1])
        return self._attempt("The diagram", fc.bifurcations, self.model, first) if first else None

    @cached_property
    def plane(self) -> "Plane | None":
        """The bifurcation curves in both varied parameters."""
        if len(self.ranges) < 2:
            return None
        return self._attempt("The bifurcation curves", fc.bifurcation_curves, self.model, self.ranges)

    @cached_property
    def _delayed(self) -> bool:
        ends = [{name: end} for name, pair in list(self.ranges.items())[:1] for end in pair]
        return any(self.model.with_parameters(values).delays.any() for values in ({}, *ends))

    @cached_property
    def cycle_diagram(self) -> "CycleDiagram | None":
        """The branches of cycles in the first varied parameter."""
        if not self.with_cycles or self._delayed or self.diagram is None:
            return None
        return self._attempt("The branches of cycles", fc.cycles, self.diagram)

    @cached_property
    def cycles(self) -> "Cycles | None":
        """The cycles at the set values: those on the branches, and those that simulation reaches."""
        simulated = self._attempt("The cycles", fc.find_cycles, self.model)
        if simulated is None:
            return None
        if self.cycle_diagram and self.diagram:
            value, (low, high) = self.model.parameters[self.diagram.parameter], self.diagram.range
            if low <= value <= high:
                known = list(self._attempt("The cycles on the branches", self.cycle_diagram.at, value) or ())
                known += [cycle for cycle in simulated if not any(_same(cycle, other) for other in known)]
                return replace(simulated, found=tuple(sorted(known, key=lambda cycle: cycle.period)))
        remedy = "Cycles are not continued in a model with delay."
        if not self._delayed:
            remedy = "For unstable ones too, give --cycles and --vary with a range around the set value."
        return replace(simulated, notes=(*simulated.notes, SIMULATED, remedy))

    @cached_property
    def margins(self) -> list[CriticalDelays]:
        """The crossings in each delay, for each equilibrium that is stable without it, or is interior and has some."""
        found = [
            (point, self._attempt(f"The critical values of {name}", fc.critical_delays, self.model, point, name))
            for point in self.equilibria or ()
            for name in delay_parameters(self.model)
        ]
        return [r for point, r in found if r and (r.stable_without_delay or (r.crossings and not point.absent))]

    @cached_property
    def variances(self) -> list[Any]:
        """For each equilibrium its Variances, or None without noise or stability."""
        return [
            self._attempt("The variances", fc.variances, self.model, point)
            if self.model.has_noise and point.stable
            else None
            for point in self.equilibria or ()
        ]

    @cached_property
    def optimum(self) -> Any:
        """The Optimum of the model's harvesting problem, if it has one."""
        return self._attempt("The optimum", fc.optimum, self.model) if self.model.system.harvest else None

    @property
    def titles(self) -> list[str]:
        """The parts that apply, in order."""
        applies = {
            "Equilibria": True,
            "Bifurcations": bool(self.ranges),
            "Two parameters": len(self.ranges) == 2,
            "Cycles": self.with_cycles,
            "Delay margin": bool(self.model.system.delays),
            "Variances": self.model.has_noise,
            "Optimum": self.model.system.harvest is not None,
        }
        return [title for title, wanted in applies.items() if wanted]

    def tables(self, title: str) -> list[Table]:
        """One part as tables, with any failure in it."""
        before = len(self.failures)
        tables = getattr(self, "_" + title.lower().replace(" ", "_") + "_tables")()
        return [*tables, *map(_words, self.failures[before:])]

    def _model_tables(self) -> list[Table]:
        model = self.model
        rows = [(name, "state", model.labels.get(name, "")) for name in model.states if name in model.labels]
        rows += [(name, f"{value:.12g}", model.labels.get(name, "")) for name, value in model.parameters.items()]
        noisy = [
            f"{name} has the noise {term} dW." for name, term in zip(model.states, model.system.noise) if term != 0
        ]
        broken = [f"Warning: these values break the assumption {text}." for text in model.violated_assumptions()]
        table = Table(("name", "value", "meaning" * bool(model.labels)), rows, " ".join([*noisy, *broken]))
        return [_words(model.source), table]

    def _equilibria_tables(self) -> list[Table]:
        return _noted(self.equilibria, after=SEARCH)

    def _bifurcations_tables(self) -> list[Table]:
        return _noted(self.diagram)

    def _two_parameters_tables(self) -> list[Table]:
        return _noted(self.plane)

    def _cycles_tables(self) -> list[Table]:
        return [*_noted(self.cycle_diagram), *_noted(self.cycles, "At the set values.")]

    def _delay_margin_tables(self) -> list[Table]:
        tables = [table for result in self.margins for table in _noted(result, f"At {as_text(result.state)}.")]
        pure = delay_parameters(self.model)
        for delay in (str(delay) for delay in self.model.system.delays if str(delay) not in pure):
            tables.append(_words(f"No margin for the delay {delay}: {_NO_MARGIN}"))
        return tables or [_words("No equilibrium was found that is stable without the delay.")]

    def _variances_tables(self) -> list[Table]:
        pairs = zip(self.equilibria or (), self.variances)
        tables = [table for point, result in pairs for table in _noted(result, f"At {as_text(point.state)}.")]
        stable = any(point.stable for point in self.equilibria or ())
        return tables if stable else [_words("No stable equilibrium was found, so no stationary variance about one.")]

    def _optimum_tables(self) -> list[Table]:
        return _noted(self.optimum)

    def as_data(self) -> dict[str, Any]:
        """All parts, with the keys of the command's JSON."""
        parts = [part for part in (self.diagram, self.cycle_diagram, self.plane) if part]
        cycles, best = self.cycles if self.with_cycles else None, self.optimum.best if self.optimum else None
        notes = [note for part in (*parts, cycles) if part is not None for note in part.notes]
        return {
            "model": self.model.name,
            "parameters": dict(self.model.parameters),
            "equilibria": list(map(_equilibrium, self.equilibria or (), self.variances)),
            "bifurcations": [self._point(point) for part in parts for point in part.points],
            "cycles": [_fields(c, "period stable multipliers min max error") for c in cycles or ()],
            "delay_margins": [asdict(result) | {"margin": result.margin} for result in self.margins],
            "optimum": _fields(best, "control state revenue costates stable where") if best else None,
            "notes": notes + ([self.optimum.ground] if self.optimum else []),
            "failures": self.failures,
        }

    def _point(self, point: Bifurcation) -> dict[str, Any]:
        data = {key: value for key, value in asdict(point).items() if value is not None}
        data["parameters"] = {name: self.model.parameters[name] for name in self.ranges} | point.parameters
        return data | (_fields(point, "omega l1") if point.kind == "hopf" else {})


def _equilibrium(point: Equilibrium, variances: Any) -> dict[str, Any]:
    data = _fields(point, "state stable kind isolated") | {"eigenvalues": list(map(complex, point.eigenvalues))}
    return data | {"variance": variances.total if variances else None}


def _fields(result: object, names: str) -> dict[str, Any]:
    data = {name: getattr(result, name) for name in names.split()}
    return data | ({"multipliers": list(map(complex, data["multipliers"]))} if "multipliers" in data else {})


def _words(text: str) -> Table:
    return Table((), (), text)


def _noted(result: Any, before: str = "", after: str = "") -> list[Table]:
    """A result's table with more words in its note, or nothing if there is no result."""
    if result is None:
        return []
    table = result.table()
    return [replace(table, note=" ".join(filter(None, (before, table.note, after))))]


def _same(a: "Cycle", b: "Cycle") -> bool:
    alike = [
        abs(end[name] - other[name]) <= 1e-3 * (a.max[name] - a.min[name]) + 1e-9 * abs(end[name])
        for end, other in ((a.min, b.min), (a.max, b.max))
        for name in end
    ]
    return abs(a.period - b.period) <= 1e-4 * a.period and all(alike)
