"""Everything that `foodchain analyse` finds in one model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import foodchain as fc
from foodchain.analysis.bifurcations import Diagram
from foodchain.analysis.delay import CriticalDelays, delay_parameters
from foodchain.analysis.equilibria import Equilibria
from foodchain.errors import ComputationError, InputError
from foodchain.model.model import Model

if TYPE_CHECKING:
    from foodchain.analysis.plane import Plane
    from foodchain.dynamics.cycle_diagram import CycleDiagram
    from foodchain.dynamics.cycles import Cycle, Cycles

_SIMULATED = "Only cycles that attract an orbit from the initial state or from beside an equilibrium were sought."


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
        return replace(simulated, notes=(*simulated.notes, _SIMULATED, remedy))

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


def _same(a: "Cycle", b: "Cycle") -> bool:
    alike = [
        abs(end[name] - other[name]) <= 1e-3 * (a.max[name] - a.min[name]) + 1e-9 * abs(end[name])
        for end, other in ((a.min, b.min), (a.max, b.max))
        for name in end
    ]
    return abs(a.period - b.period) <= 1e-4 * a.period and all(alike)
