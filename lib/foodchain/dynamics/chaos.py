"""Lyapunov exponents, Poincaré sections and orbit diagrams."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgeqrf, dorgqr

from foodchain.analysis.bifurcations import checked_ranges
from foodchain.analysis.equilibria import equilibria
from foodchain.budgets import LATE, MORE_TIME, by_default, is_spent
from foodchain.dynamics.attractors import default_start, natural_period, well_sampled
from foodchain.dynamics.floquet import product
from foodchain.errors import ComputationError, InputError, quietly, warn
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State
from foodchain.model.spelling import known_name
from foodchain.progress import progress
from foodchain.simulation.fate import turning_points
from foodchain.simulation.orbits import Orbit, sample_times, simulate
from foodchain.tables import Table, Tabular

_BLOCKS = 20
_STEPS_A_FRAME = 24


@dataclass(frozen=True, repr=False)
class Lyapunov(Tabular):
    """Exponents from the largest, with standard `errors` from twenty blocks of the orbit.

    Their sum must equal `divergence`, the mean trace of the Jacobian.
    """

    exponents: tuple[float, ...]
    errors: tuple[float, ...]
    divergence: float

    @property
    def chaotic(self) -> bool:
        """Whether the largest exponent is positive by over four standard errors."""
        return self.exponents[0] > 4 * self.errors[0]

    def table(self) -> Table:
        return Table(("exponent", "standard error"), list(zip(self.exponents, self.errors)), digits=3)


@dataclass(frozen=True, eq=False, repr=False)
class OrbitDiagram(Tabular):
    """For each value of a parameter, the late `maxima` of one state: its last level if it has none.

    Where the orbit blew up or failed they are empty, and `notes` say so.
    """

    parameter: str
    state: str
    values: Array
    maxima: tuple[Array, ...]
    notes: tuple[str, ...]
    model: Model = field(compare=False)

    def table(self) -> Table:
        filled = sum(len(heights) > 0 for heights in self.maxima)
        summary = f"Maxima of {self.state} at {filled} of {len(self.values)} values of {self.parameter}."
        return Table((), (), " ".join([summary, *self.notes]))


def lyapunov(model: Model, t: float, initial: State | None = None, *, transient: float | None = None) -> Lyapunov:
    """The Lyapunov spectrum over `t` time units, after a `transient` of t/10 by default."""
    if model.delays.any():
        raise InputError("the Lyapunov spectrum is computed only without delay. Set the delays to zero.")
    model, t = model.without_delay(), float(sample_times(t, 2)[-1])
    pilot = _bounded(well_sampled(model, t / 10 if transient is None else max(transient, t / 1000), initial))
    late = pilot.after(pilot.t[-1] / 2).values
    fastest = np.abs(np.linalg.eigvals(_jacobians(model, late[:: len(late) // 2000 + 1]))).max()
    step = min(2 * np.diff(pilot.t).min(), 0.3 / (fastest + 1e-300))
    frames = int(np.ceil(t / _BLOCKS / step / _STEPS_A_FRAME))
    if frames > 1e6:
        raise ComputationError(f"the model is too stiff to follow its tangents for {t:g} time units. Shorten t.")
    # The first block only turns the frame into the directions of growth.
    pieces = int(np.ceil(frames / 2000))
    x, frame, rates, traces = late[-1], np.linalg.qr(np.vander(np.arange(1.0, len(late[0]) + 1)))[0], [], []
    with progress((_BLOCKS + 1) * pieces, "exponents") as bar:
        for _ in range((_BLOCKS + 1) * pieces):
            samples = 2 * _STEPS_A_FRAME * -(-frames // pieces) + 1
            with quietly():
                orbit = _bounded(simulate(model, t / _BLOCKS / pieces, x, samples=samples, method="compiled"))
            slopes = _jacobians(model, orbit.values)
            frame, growth = _carried(frame, slopes * 2 * orbit.t[1])
            x = orbit.values[-1]
            rates.append(growth / orbit.t[-1])
            traces.append(np.trapezoid(np.einsum("kii->k", slopes)) / (samples - 1))
            bar.update()
    blocks = np.reshape(rates, (_BLOCKS + 1, pieces, -1)).mean(axis=1)[1:]
    blocks = blocks[:, np.argsort(-blocks.mean(axis=0))]
    exponents, divergence = blocks.mean(axis=0), float(np.mean(traces[pieces:]))
    if not abs(exponents.sum() - divergence) <= 1e-2 * np.abs(exponents).sum() + 1e-4 * fastest:
        raise ComputationError("the exponents do not add up to the mean divergence. Lengthen the transient.")
    errors = blocks.std(axis=0, ddof=1) / np.sqrt(_BLOCKS) + 1 / t  # 1/t: the bias of any finite run
    return Lyapunov(tuple(exponents.tolist()), tuple(errors.tolist()), divergence)


def _jacobians(model: Model, states: Array) -> Array:
    slopes = model.system.jacobians(states, model.values)[:, 0]
    if not np.isfinite(slopes).all():
        raise ComputationError("the orbit reaches a state at which the equations have no derivative, as sqrt at 0.")
    return slopes


def _bounded(orbit: Orbit) -> Orbit:
    if orbit.blow_up is not None:
        raise ComputationError("the orbit blows up, so there is no attractor to study. Try another start.")
    return orbit


def _carried(frame: Array, slopes: Array) -> tuple[Array, Array]:
    """An orthonormal frame after Runge–Kutta steps of V' = J V, and the logarithm of its growth.

    `slopes` is step times J, at the ends and middles of the steps.
    """
    one, start, middle, end = np.eye(len(frame)), slopes[:-1:2], slopes[1::2], slopes[2::2]
    second = middle @ (one + start / 2)
    third = middle @ (one + second / 2)
    steps = one + (start + 2 * second + 2 * third + end @ (one + third)) / 6
    leaps, scales = product(steps.reshape(-1, _STEPS_A_FRAME, *one.shape))
    lengths = np.empty((len(leaps), len(frame)))
    for k, leap in enumerate(leaps):
        packed, reflectors = dgeqrf(leap @ frame)[:2]  # a fifth of the time of numpy.linalg.qr
        lengths[k] = packed.diagonal()
        frame = dorgqr(packed, reflectors)[0]
    return frame, np.log(np.abs(lengths)).sum(axis=0) + scales.sum()


def poincare(
    model: Model,
    section: str,
    t: float,
    initial: State | None = None,
    *,
    direction: int = 1,
    transient: float | None = None,
) -> Orbit:
    """The points up to time `t` at which an expression passes zero, rising (1) or falling (-1).

    Those before `transient`, by default t/10, are left out.
    """
    if direction not in (1, -1):
        raise InputError(f"direction is {direction}. Give 1 for rising or -1 for falling.")
    model.expression(section)
    orbit = _bounded(well_sampled(model, t, initial)).after(t / 10 if transient is None else transient)
    height = direction * model.evaluate(section, orbit.values)
    i = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    curve, low, high = CubicSpline(orbit.t, orbit.values), orbit.t[i], orbit.t[i + 1]
    for _ in range(40):
        middle = (low + high) / 2
        below = direction * model.evaluate(section, curve(middle)) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    if not len(i):
        raise ComputationError(f"the orbit never crosses {section} = 0 in that direction. Move the section.")
    return Orbit(
        high, np.clip(curve(high), np.where(orbit.values.min(axis=0) >= 0, 0, -np.inf), None), model, "section"
    )


def orbit_diagram(
    model: Model,
    state: str,
    ranges: Mapping[str, Any] | None = None,
    /,
    *,
    t: float | None = None,
    count: int = 300,
    **named: Any,
) -> OrbitDiagram:
    """The maxima of a state in the last half of a run to `t`, at `count` values: orbit_diagram(model, "z", k=(2, 9)).

    Every run has the same start. By default `t` is 200 periods of the main equilibrium.
    """
    ((name, ends),) = checked_ranges(model, {**(ranges or {}), **named}, 1).items()
    state = known_name("state", state, model.states)
    if not 2 <= count <= 100_000:
        raise InputError(f"count is {count}. Ask for 2 to 100,000 values.")
    middle = model.with_parameters({name: np.mean(ends)})
    found = equilibria(middle)
    start, horizon = (
        default_start(middle, found),
        float(sample_times(t or 200 * natural_period(middle, found.main), 2)[-1]),
    )
    values, maxima, samples = np.linspace(*ends, count), [], 2001
    gaps: dict[str, list[float]] = {}
    with progress(count, "orbits") as bar, by_default(60 + count / 4):
        for value in values:
            bar.update()
            try:
                orbit = well_sampled(model.with_parameters({name: value}), horizon, start, samples)
            except ComputationError:
                orbit = None
            if orbit is None or orbit.blow_up is not None:
                failure = f"was not followed, as {LATE}," if is_spent() else "could not be integrated"
                gaps.setdefault("blows up" if orbit else failure, []).append(value)
                maxima.append(np.zeros(0))
                continue
            late, samples = orbit.after(horizon / 2), max(int(0.98 * len(orbit.t)), 2001)
            heights = turning_points(late.t, late[state])[1]
            maxima.append(heights[-500:] if len(heights) else late[state][-1:])
    notes = [f"The orbit {why} at {len(v)} values of {name} from {v[0]:.4g} to {v[-1]:.4g}." for why, v in gaps.items()]
    notes += [MORE_TIME] * any(LATE in note for note in notes)
    for note in notes:
        warn(note)
    return OrbitDiagram(name, state, values, tuple(maxima), tuple(notes), model)
