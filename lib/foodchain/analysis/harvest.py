"""The optimal steady state of a harvesting problem, from Pontryagin's conditions.

With the current-value Hamiltonian H = revenue + m·f, a steady state has f = 0 and δ m = ∂H/∂x, and
either ∂H/∂u = 0 or the control at a bound that ∂H/∂u presses against. Delay and noise are left out.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from foodchain.analysis.continuation import Path, follow_branches
from foodchain.analysis.stability import is_stable, resolved_roots
from foodchain.errors import InputError
from foodchain.model.algebra import Array, Compiled, jacobian
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.model.system import Harvest
from foodchain.tables import Table, Tabular


@dataclass(frozen=True)
class Candidate:
    """A steady state that meets the first-order conditions, with current-value costates.

    `where` is "interior", "lower bound", "upper bound", or "edge" where a population dies out.
    `rejected` is empty for a local maximum, and otherwise says why it is none.
    """

    control: float
    state: dict[str, float]
    costates: dict[str, float]
    revenue: float
    stable: bool | None
    where: str
    rejected: str


@dataclass(frozen=True, repr=False)
class Optimum(Tabular):
    """The `best` candidate, or None, and the `ground` for the choice."""

    parameter: str
    bounds: tuple[float, float]
    best: Candidate | None
    candidates: tuple[Candidate, ...]
    ground: str
    model: Model = field(compare=False)

    def table(self) -> Table:
        rows = [
            (c.control, *c.state.values(), c.revenue, c.where, c.rejected or ("best" if c is self.best else "maximum"))
            for c in self.candidates
        ]
        states = self.candidates[0].state if self.candidates else ()
        return Table((self.parameter, *states, "revenue", "where", "verdict"), rows, self.ground)


def harvest_problem(model: Model) -> Harvest:
    """The model's [harvest] table."""
    if model.system.harvest is None:
        raise InputError("the model has no [harvest] table. Add one with control, revenue and discount.")
    return model.system.harvest


def control_bounds(model: Model) -> tuple[float, float]:
    """The file's bounds on the control. Without any it is at least zero, unless its value is negative."""
    problem = harvest_problem(model)
    if problem.bounds is None:
        return (0.0 if model.parameters[problem.control] >= 0 else -np.inf), np.inf
    low, high = model.evaluate(problem.bounds)
    return float(low), float(high)


def discount_rate(model: Model) -> float:
    """The value of the file's discount rate."""
    expression = harvest_problem(model).discount
    discount = float(model.evaluate(expression))
    if not 0 <= discount < np.inf:
        raise InputError(f"the discount rate {expression} is {discount:g}. Make it zero or positive.")
    return discount


def controlled_branches(model: Model) -> tuple[list[Path], list[str]]:
    """The branches of equilibria between the control's bounds, and notes on what was not followed."""
    name, (low, high) = harvest_problem(model).control, control_bounds(model)
    reach = 1e6 * max(abs(value) for value in (1, model.parameters[name], low, high) if np.isfinite(value))
    return follow_branches(model, name, (max(low, -reach), min(high, reach)))


def hamiltonian(model: Model) -> tuple[sp.Expr, tuple[sp.Symbol, ...]]:
    """The current-value Hamiltonian and its costates, one for each state."""
    costates = tuple(sp.Dummy(f"m_{name}", real=True) for name in model.states)
    return harvest_problem(model).revenue + sum(m * f for m, f in zip(costates, model.system.instant)), costates


def optimum(model: Model, near: Optimum | None = None) -> Optimum:
    """Every steady state that meets Pontryagin's conditions, and the best of them.

    Given the optimum `near` at other parameter values, only its best is followed here, which is far quicker
    but blind to other maxima. If it is lost on the way, the full search runs.
    """
    name, discount, (low, high) = harvest_problem(model).control, discount_rate(model), control_bounds(model)
    model = model.without_delay()
    if near is not None and not (isinstance(near, Optimum) and near.model.states == model.states):
        raise InputError("near= is not an optimum of this model. Pass a result of fc.optimum at other values.")
    if not low < high:
        return Optimum(name, (low, high), None, (), f"No optimum: the bounds leave {name} no value to take.", model)
    if near and (followed := _followed(near, model)):
        reason = "A local maximum, followed from other parameter values. No other was looked for."
        return Optimum(name, (low, high), followed, (followed,), reason, model)
    paths, notes = controlled_branches(model)
    found = sorted((c for path in paths for c in _candidates(path, (low, high))), key=lambda c: c.control)
    maxima = [candidate for candidate in found if not candidate.rejected]
    best = max(maxima, key=lambda candidate: candidate.revenue, default=None)
    ground = [_ground(best, len(maxima), discount, f"{name} from {low:.6g} to {high:.6g}"), *notes]
    return Optimum(name, (low, high), best, tuple(found), " ".join(ground), model)


def _ground(best: Candidate | None, maxima: int, discount: float, searched: str) -> str:
    if best is None:
        return f"No optimum: no steady state with {searched} is a local maximum of the present value."
    if maxima == 1:
        ground = f"It is the only local maximum among the steady states with {searched}."
    else:
        ground = f"Of {maxima} local maxima with {searched}, it has the highest steady revenue."
        ground += " With discounting, another can be better from a start near it." if discount else ""
    if best.where == "edge":
        ground += " It lies where a population dies out."
    elif best.where != "interior":
        ground += f" The control is at its {best.where}."
    return ground + (" It is unstable under a constant control." if best.stable is False else "")


class _Conditions:
    """The derivatives of H at one steady state, among the states present."""

    def __init__(self, model: Model, x: Array, free: Array) -> None:
        self.model, self.x, self.free = model, x, free
        self.discount = float(model.evaluate(harvest_problem(model).discount))
        self.gradients = self._derivatives(1)(x, model.values)
        n, kept = len(x), np.append(free, True)
        # Rows: the equations, then the revenue. Columns: the states, then the control.
        self.slopes = self.gradients[np.ix_(kept, kept)]
        self.discounted = self.discount * np.eye(n) - self.gradients[:n, :n]

    def _derivatives(self, order: int) -> Compiled:
        system, problem = self.model.system, harvest_problem(self.model)

        def derive() -> Compiled:
            variables = [*system.states, symbol(problem.control)]
            rows = jacobian([*system.instant, problem.revenue], variables)
            return system.compile(rows if order == 1 else [jacobian(row, variables) for row in rows])

        return system.once(("harvest derivatives", order), derive)

    def switching(self) -> float:
        """∂H/∂u times det(δ - J), which has its zeros and none of its poles."""
        shift = self.discount * np.diag([1.0] * (len(self.slopes) - 1) + [0.0])
        return float(-np.linalg.det(shift - self.slopes))

    def pressure(self) -> float:
        """The sign of ∂H/∂u."""
        return float(np.sign(self.switching() * np.linalg.det(self.discounted[np.ix_(self.free, self.free)])))

    def costates(self, singular: bool) -> Array:
        """The solution of δ m = ∂H/∂x, helped by ∂H/∂u = 0 where that holds."""
        matrix, wanted = self.discounted.T, self.gradients[-1, :-1]
        if singular:
            matrix, wanted = np.vstack([matrix, -self.gradients[:-1, -1]]), self.gradients[-1]
        weights = 1 / (np.abs(np.column_stack([matrix, wanted])).max(axis=1) + 1e-300)
        costates = np.linalg.lstsq(np.nan_to_num(matrix * weights[:, None]), np.nan_to_num(wanted * weights))[0]
        values = np.abs(costates * np.where(self.x == 0, 1, self.x))
        return np.where(values < 1e-10 * values.max(), 0, costates)

    def hessian(self, costates: Array) -> Array:
        """The second derivatives of H by the states present and the control."""
        kept = np.append(self.free, True)
        curvatures = self._derivatives(2)(self.x, self.model.values)
        return np.tensordot(np.append(costates, 1), curvatures, 1)[np.ix_(kept, kept)]

    def newton_step(self, costates: Array, held: bool) -> Array:
        """The change of (states present, control, their costates) towards the conditions, or with u `held`."""
        m, n = costates[self.free], int(self.free.sum())
        adjoint = self.slopes[:n].T - self.discount * np.eye(n + 1, n)
        matrix = np.block([[self.hessian(costates), adjoint], [self.slopes[:n], np.zeros((n, n))]])
        value = np.append(adjoint @ m + self.slopes[n], self.model.system.rates(self.x, self.model.values)[self.free])
        if held:
            matrix[n], value[n] = np.eye(2 * n + 1)[n], 0
        return -np.linalg.solve(matrix, value)

    def is_maximum(self) -> bool:
        """The second variation is negative for slow changes, and the optimal system has a saddle here."""
        hessian, n = self.hessian(self.costates(True)), int(self.free.sum())

        def determinant(s: float) -> float:
            forward, backward = (rate * np.eye(n, n + 1) - self.slopes[:n] for rate in (s, self.discount - s))
            return (-1) ** n * np.linalg.det(np.block([[hessian, backward.T], [forward, np.zeros((n, n))]]))

        return bool(determinant(0) < 0 and determinant(self.discount / 2) < 0)

    def invader(self) -> str:
        """An absent population that would grow here, so that no start with it present leads here."""
        absent = np.flatnonzero(~self.free)
        growing = absent[np.diag(self.gradients)[absent] > 1e-9 * np.abs(self.gradients[:-1, :-1]).max()]
        return self.model.states[growing[0]] if len(growing) else ""

    def candidate(self, where: str, rejected: str = "") -> Candidate:
        model, problem = self.model, harvest_problem(self.model)
        if invader := self.invader():
            rejected = f"{invader} would invade"
        return Candidate(
            control=model.parameters[problem.control],
            state=model.named(self.x),
            costates=model.named(self.costates(where == "interior")),
            revenue=float(model.evaluate(problem.revenue, self.x)),
            stable=is_stable(resolved_roots(model, self.x)),
            where=where,
            rejected=rejected,
        )


def pressure(model: Model, x: Array) -> float:
    """At a steady state: +1 if raising the control would raise the present value, -1 if lowering it would."""
    return _Conditions(model.without_delay(), x, ~(model.system.vanishing & (x == 0))).pressure()


def _candidates(path: Path, bounds: tuple[float, float]) -> list[Candidate]:
    free, last = path.chart.free, len(path.curve.points) - 1

    def conditions(position: float) -> _Conditions:
        return _Conditions(*path.located(position), free)

    along = [conditions(i) for i in range(last + 1)]
    values = np.array([point.switching() for point in along])
    if not np.nan_to_num(values).any():
        return []  # the control changes nothing on this branch
    found = []
    # Where a population dies out, or fades below rounding, the test function vanishes for that reason alone.
    values[[(point.x[free & path.chart.model.system.vanishing] == 0).any() for point in along]] = np.nan
    positions = path.curve.zeros(lambda s: conditions(s).switching(), values)
    for position in positions:
        point = conditions(position)
        found.append(point.candidate("interior", "" if point.is_maximum() else "not a maximum"))
    for end, inside in ((0, 1e-3), (last, last - 1e-3)):
        if path.curve.ends[end > 0] == "box" and all(abs(position - end) > 1e-3 for position in positions):
            found += _end_candidates(along[end], conditions(inside), bounds)
    return found


def _end_candidates(end: _Conditions, inside: _Conditions, bounds: tuple[float, float]) -> list[Candidate]:
    """The end of a branch, if the present value still rises towards it and not beyond."""
    name = harvest_problem(end.model).control
    control = end.model.parameters[name]
    outward = np.sign(control - inside.model.parameters[name])
    is_saddle = np.linalg.det(-inside.slopes[:-1, :-1]) < 0  # out of reach with the control stuck
    if inside.pressure() != outward or is_saddle:
        return []
    for bound, where in zip(bounds, ("lower bound", "upper bound")):
        if np.isclose(control, bound, rtol=1e-8, atol=1e-12):
            return [_Conditions(end.model.with_parameters({name: bound}), end.x, end.free).candidate(where)]
    remaining = end.free & (np.abs(end.x) > 1e-5 * np.abs(inside.x))
    if (remaining == end.free).all() or _Conditions(end.model, end.x, remaining).pressure() == outward:
        return []
    return [end.candidate("edge")]


def _followed(near: Optimum, model: Model) -> Candidate | None:
    """The best of `near`, carried along the straight line to this model's values, if it stays a maximum."""
    if near.best is None or near.best.where == "edge":
        return None
    where, x = near.best.where, model.vector(near.best.state)
    side = {"lower bound": 0, "upper bound": 1}.get(where)
    start = {**model.parameters, **near.model.parameters, near.parameter: near.best.control}
    first = replace(model, parameters={name: start[name] for name in model.parameters})
    point, done, step = _Conditions(first, x, ~(model.system.vanishing & (x == 0))), 0.0, 1.0
    while done < 1:
        share = min(done + step, 1)
        values = dict(zip(model.parameters, ((1 - share) * first.values + share * model.values).tolist()))
        moved = replace(model, parameters=values | {near.parameter: point.model.parameters[near.parameter]})
        if reached := _corrected(point, moved, side):
            point, done, step = reached, share, 1.5 * step
        elif (step := step / 2) < 1e-3:
            return None
    low, high = control_bounds(model)
    if side is None:
        holds = low < point.model.parameters[near.parameter] < high and point.is_maximum()
    else:
        holds = point.pressure() == 2 * side - 1 and np.linalg.det(-point.slopes[:-1, :-1]) > 0
    return point.candidate(where) if holds and not point.invader() else None


def _corrected(known: _Conditions, model: Model, side: int | None) -> _Conditions | None:
    """Newton's method from a known optimum, with the control free or on one `side` of its bounds."""
    name, free, n = harvest_problem(model).control, known.free, int(known.free.sum())
    x, costates = known.x.copy(), known.costates(side is None)
    control = model.parameters[name] if side is None else control_bounds(model)[side]
    for _ in range(8):
        point = _Conditions(replace(model, parameters={**model.parameters, name: float(control)}), x, free)
        try:
            step = point.newton_step(costates, side is not None)
        except np.linalg.LinAlgError:
            return None
        x, control = x.copy(), control + step[n]
        x[free] += step[:n]
        costates[free] += step[n + 1 :]
        # A long move may be a jump to another root.
        if not (np.abs(x - known.x) <= 0.5 * np.abs(known.x)).all() or (np.clip(x, *model.bounds) != x).any():
            return None
        if (np.abs(step[: n + 1]) <= 1e-11 * np.abs(np.append(x[free], control))).all():
            return point
    return None
