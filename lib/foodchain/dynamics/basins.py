"""Basins of attraction on a plane of starting states."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from foodchain.analysis.equilibria import equilibria
from foodchain.dynamics.attractors import default_start, natural_period, settled
from foodchain.errors import ComputationError, InputError, located
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State, checked_range
from foodchain.model.spelling import known_name
from foodchain.simulation.batches import final_states
from foodchain.simulation.fate import Fate
from foodchain.tables import Table, Tabular

UNDECIDED = -1
_NEAR = 0.03
_MOST_TRIALS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Basins(Tabular):
    """`labels[row, column]` is the index in `attractors` that a start leads to, or -1 if it has reached none.

    `axes` has the values of the two states: the first along the columns, the second along the rows.
    """

    axes: dict[str, Array]
    labels: Array
    attractors: tuple[Fate, ...]
    model: Model = field(compare=False)

    def table(self) -> Table:
        names = [*(f"it {ending.words}" for ending in self.attractors), "undecided"]
        shares = [float(np.mean(self.labels == label)) for label in (*range(len(self.attractors)), UNDECIDED)]
        return Table(("the orbit's fate", "share of starts"), [(n, f"{s:.0%}") for n, s in zip(names, shares) if s])


def basins(
    model: Model, plane: Mapping[str, Any], t: float, initial: State | None = None, *, size: int = 128
) -> Basins:
    """Where each of size × size starts is at time t: basins(model, {"y": (0, 1), "z": (0, 0.1)}, 5000).

    The other states start at `initial`. A start counts for an attractor once its orbit is near it.
    """
    if len(plane) != 2 or not 2 <= size <= 4096:
        raise InputError(
            'give two states with their ranges, such as {"x": (0, 1), "y": (0, 2)}, and a size of 2 to 4096.'
        )
    axes = {}
    for typed, ends in plane.items():
        with located(typed):
            # The middles of cells, so that no start lies on an invariant wall.
            axes[known_name("state", typed, model.states)] = np.linspace(*checked_range(ends), 2 * size + 1)[1::2]
    found = equilibria(model)
    given = initial if initial is not None else {}
    given = default_start(model, found) | dict(given) if isinstance(given, Mapping) else given
    starts = np.tile(model.vector(given), (size * size, 1))
    for name, values in zip(axes, np.meshgrid(*axes.values())):
        starts[:, model.states.index(name)] = values.ravel()
    finals = final_states(model, starts, t)
    finite = np.isfinite(finals).all(axis=1)
    scale = np.maximum(np.abs(finals[finite]).max(axis=0, initial=0), 0.01 * np.abs(starts).max(axis=0)) + 1e-300
    labels, attractors = np.full(len(starts), UNDECIDED), []
    if np.isinf(finals).any():
        labels[np.isinf(finals).any(axis=1)] = 0
        attractors.append(Fate("blow-up", {}, {}))
    distances, untried = np.full(len(starts), _NEAR), np.array(finite)
    random, period = np.random.default_rng(0), natural_period(model, found.main)
    for _ in range(_MOST_TRIALS):
        if not untried.any():
            break
        i = random.choice(np.flatnonzero(untried))
        untried[i] = False
        try:
            orbit, ending = settled(model, np.clip(finals[i], *model.bounds), max(period, t / 40))
        except ComputationError:
            continue
        if ending.kind not in ("equilibrium", "cycle", "irregular") or any(
            _is_same(ending, a, scale) for a in attractors
        ):
            continue
        moments = orbit.t[-1] * (np.ones(1) if ending.kind == "equilibrium" else random.uniform(0.5, 1, 50_000))
        cloud = CubicSpline(orbit.t, orbit.values)(moments)
        gaps = np.full(len(starts), np.inf)
        gaps[finite] = KDTree(cloud / scale).query(finals[finite] / scale, distance_upper_bound=_NEAR)[0]
        if ending.kind == "equilibrium":
            gaps[_beside_another(finals / scale, cloud[0] / scale, [e.vector / scale for e in found])] = np.inf
        labels[gaps < distances], distances = len(attractors), np.minimum(distances, gaps)
        untried &= labels == UNDECIDED
        attractors.append(ending)
    # By what they are, so that the order does not depend on which was met first.
    order = sorted(
        range(len(attractors)), key=lambda k: (len(attractors[k].lost), *np.round([*attractors[k].max.values()], 3))
    )
    relabelled = np.append(np.argsort(order), UNDECIDED).astype(int)[labels]
    return Basins(axes, relabelled.reshape(size, size), tuple(attractors[k] for k in order), model)


def _beside_another(points: Array, rest: Array, all_rests: list[Array]) -> Array:
    """Which points are not clearly nearer to this equilibrium than to a neighbour, such as a saddle."""
    gaps = [gap for other in all_rests if (gap := np.linalg.norm(other - rest)) > 1e-3]
    return ~(np.linalg.norm(np.nan_to_num(points, posinf=1e9) - rest, axis=1) < 0.5 * min(gaps, default=np.inf))


def _is_same(a: Fate, b: Fate, scale: Array) -> bool:
    if a.kind != b.kind:
        return False
    gaps = np.abs(np.subtract([[*a.min.values()], [*a.max.values()]], [[*b.min.values()], [*b.max.values()]]))
    return bool((gaps < (0.2 if a.kind == "irregular" else 0.01) * scale).all())
