"""Pseudo-arclength continuation of F(u) = 0, and the zeros of test functions along the curve.

Coordinates are to be scaled so that a change of 1 is large.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq, minimize_scalar

from foodchain.budgets import LATE, is_spent
from foodchain.model.algebra import Array

# F(u) and its Jacobian, which has one column more than it has rows.
Equations = Callable[[Array], tuple[Array, Array]]

STOPS = {"stalled": "Newton's method failed", "too long": "it took too many steps", "late": LATE}
_LARGEST_TURN = 0.12


def corrected(equations: Equations, u: Array, normal: Array) -> Array | None:
    """The point of the curve in the plane through u with this normal, or None if Newton's method fails."""
    return _with_slope(equations, u, normal)[0]


def _with_slope(equations: Equations, u: Array, normal: Array) -> tuple[Array | None, Array]:
    """The corrected point, and a Jacobian near enough to it for a tangent."""
    last = 0.0
    for _ in range(10):
        value, slope = equations(u)
        if not value.any():
            return u, slope
        try:
            step = np.linalg.solve(np.vstack([slope, normal]), np.append(value, 0))
        except np.linalg.LinAlgError:
            break
        size = np.abs(step).max()
        if not size < 1:
            break
        u = u - step
        # Where convergence is quadratic, the next step would be about size³ / last².
        if size < 1e-10 or (size < 1e-7 and size**3 < 1e-15 * last**2):
            if (np.abs(step) <= 1e-6 * np.abs(u)).all():
                return u, slope
            if size < 1e-10:  # yet large for a coordinate near zero, where a slope such as 1/x feels it
                return u, equations(u)[1]
        last = size
    return None, slope


def tangent(slope: Array, heading: Array) -> tuple[Array, float]:
    """The unit tangent nearest to `heading`, and a determinant that changes sign where curves cross."""
    if not np.isfinite(slope).all():
        return heading, np.nan
    lengths = np.linalg.norm(slope, axis=1, keepdims=True)
    along = np.linalg.svd(np.vstack([slope / (lengths + 1e-300), 0 * heading]))[2][-1]
    along = along if along @ heading >= 0 else -along
    return along, float(np.linalg.det(np.vstack([slope, along])))


@dataclass
class Curve:
    """Points in order along a solution curve. A position i + f lies between points i and i + 1."""

    equations: Equations
    points: Array
    ends: tuple[str, str]
    on_limit: tuple[bool, bool]
    _pieces: dict[int, Array] = field(default_factory=dict)

    def at(self, position: float) -> Array:
        """The point at a position, to rounding error.

        It comes from a polynomial through corrected points, which unlike Newton's method stays on
        this curve where another crosses it.
        """
        i = min(int(position), len(self.points) - 2)
        if i not in self._pieces:
            start, chord = self.points[i], self.heading(i)
            nodes = chebyshev.chebpts1(8)
            found = [(s, corrected(self.equations, start + (s + 1) / 2 * chord, chord)) for s in nodes]
            known = [(-1, start), (1, start + chord), *((s, u) for s, u in found if u is not None)]
            places, values = zip(*known)
            self._pieces[i] = chebyshev.chebfit(places, np.array(values), min(len(known) - 1, 7))
        return np.asarray(chebyshev.chebval(2 * (position - i) - 1, self._pieces[i]))

    def heading(self, position: float) -> Array:
        """The chord of the step that holds this position."""
        i = min(int(position), len(self.points) - 2)
        return self.points[i + 1] - self.points[i]

    def tangent_at(self, u: Array, position: float) -> tuple[Array, float]:
        """`tangent` in the direction of travel. Beside a kink, that is shown by the nearby step most in line."""
        along, orientation = tangent(self.equations(u)[1], self.heading(position))
        chords = np.diff(self.points[max(int(position) - 1, 0) : int(position) + 3], axis=0)
        cosines = chords @ along / (np.linalg.norm(chords, axis=1) + 1e-300)
        return (along, orientation) if cosines.max() >= -cosines.min() else (-along, -orientation)

    def passes_through(self, u: Array, roughly: bool = False) -> bool:
        """Whether u lies on this curve, or `roughly` within a small part of a step of it."""
        chords = np.diff(self.points, axis=0)
        lengths = np.linalg.norm(chords, axis=1)
        fractions = np.clip(((u - self.points[:-1]) * chords).sum(axis=1) / (lengths**2 + 1e-300), 0, 1)
        gaps = np.linalg.norm(self.points[:-1] + fractions[:, None] * chords - u, axis=1)
        near = np.flatnonzero(gaps <= 0.1 * lengths + 1e-6)
        return any(roughly or np.linalg.norm(self.at(i + fractions[i]) - u) < 1e-6 for i in near)

    def zeros(self, test: Callable[[float], float], values: Array, noise: float = 0.0) -> list[float]:
        """Positions where a continuous test function changes sign, given its values at the points.

        Two zeros within one step leave no change of sign, so each dip towards zero is searched too.
        """
        signs = np.where(np.abs(values) > noise, np.sign(values), 0)
        clear = np.flatnonzero(signs).tolist()
        brackets: list[tuple[float, float]] = [
            (a, b) for a, b in zip(clear, clear[1:]) if signs[a] != signs[b] and b - a <= 3
        ]
        for a, b, sign in self._dips(np.abs(values), signs):
            search = {"bounds": (a, b), "options": {"xatol": 1e-9}, "method": "bounded"}
            lowest = minimize_scalar(lambda s, sign=sign: sign * test(s), **search)
            if lowest.fun < -noise:
                brackets += [(a, lowest.x), (lowest.x, b)]
        found = []
        for low, high in brackets:
            left, right = test(low), test(high)
            if left * right < 0:
                found.append(brentq(test, low, high, xtol=1e-13))
            elif np.isfinite(left * right):  # the zero is at a point, to rounding
                found.append(float(low if abs(left) < abs(right) else high))
        return sorted(found)

    def zeros_at_limits(self, values: Array) -> list[float]:
        """The ends on a limit of the last coordinate at which a test function vanishes, too late to change sign."""
        last = len(values) - 1
        ends = zip((0, last), (values[:4], values[-4:]), self.on_limit)
        return [float(i) for i, near, on_limit in ends if on_limit and abs(values[i]) < 1e-10 * np.abs(near).max()]

    def _dips(self, sizes: Array, signs: Array) -> Iterator[tuple[int, int, float]]:
        for i in range(len(sizes)):
            a, b = max(i - 1, 0), min(i + 1, len(sizes) - 1)
            around = sizes[max(i - 2, 0) : i + 3]
            lowest = (a == i or sizes[i] < sizes[a]) and sizes[i] <= sizes[b]
            if lowest and signs[i] != 0 and signs[a] == signs[i] == signs[b] and around.max() > 1.5 * sizes[i]:
                yield a, b, signs[i]


def trace(
    equations: Equations, start: Array, low: Array, high: Array, longest_step: float = 0.03, most_steps: float = 20_000
) -> Curve | None:
    """The curve through `start`, both ways, until it leaves the box, closes or cannot be followed.

    Each end is "box", "closed" or one of `STOPS`. None if no step succeeds.
    """
    heading = tangent(equations(start)[1], np.eye(len(start))[-1])[0]
    walk = partial(_walk, equations, start, low, high, longest_step, most_steps)
    forward, last = walk(heading)
    backward, first = ([start], last) if last == "closed" else walk(-heading)
    points = np.array(backward[:0:-1] + forward)
    starts, stops = (bool(min(u[-1] - low[-1], high[-1] - u[-1]) < 1e-12) for u in points[[0, -1]])
    return Curve(equations, points, (first, last), (starts, stops)) if len(points) > 1 else None


def _walk(
    equations: Equations, start: Array, low: Array, high: Array, longest_step: float, most_steps: float, heading: Array
) -> tuple[list[Array], str]:
    points, step = [start], longest_step / 8
    orientation = tangent(equations(start)[1], heading)[1]
    while len(points) < most_steps:
        here = points[-1]
        if step < 1e-9 and (corner := _round_a_kink(equations, here, heading, orientation, low, high)):
            points.append(corner[0])
            (heading, orientation), step = corner[1:], 1e-5
            continue
        if step < 1e-9:  # as where the curve only touches a limit
            return points, "box" if min(here[-1] - low[-1], high[-1] - here[-1]) < 1e-12 else "stalled"
        if is_spent():
            return points, "late"
        # Aim at the wall of the box rather than past it, where the equations may be undefined.
        with np.errstate(all="ignore"):
            room = np.where(np.abs(heading) > 1e-7, (np.where(heading > 0, high, low) - here) / heading, np.inf)
        if room.min() < 1e-9:
            return points, "box"
        landing = room.min() <= step
        guess = here + min(step, room.min()) * heading
        u, slope = _with_slope(equations, guess, np.eye(len(here))[room.argmin()] if landing else heading)
        if u is None and landing and room.min() < 1e-6:
            return [*points, guess], "box"  # the wall itself is singular
        if u is None or np.linalg.norm(u - guess) > _LARGEST_TURN * step or (np.clip(u, low, high) - u).round(10).any():
            step = min(step, room.min()) / 2
            continue
        ahead, turned = tangent(slope, heading)
        on_wall = landing and room.min() < 1e-4
        turn = float(np.linalg.norm(ahead - heading))
        # A change of orientation is a true crossing only if it survives short steps; else it is a jump.
        if not on_wall and (turn > _LARGEST_TURN or (orientation * turned < 0 and step > 2e-4)):
            step = min(step, room.min()) / 2
            continue
        if len(points) > 8 and _steps_over(start, here, u):
            return [*points, start], "closed"
        points.append(u)
        if landing:
            return points, "box"
        heading, orientation = ahead, turned
        step = min(step * (1.5 if turn < _LARGEST_TURN / 2 else 1), longest_step)
    return points, "too long"


def _round_a_kink(
    equations: Equations, here: Array, heading: Array, orientation: float, low: Array, high: Array
) -> tuple[Array, Array, float] | None:
    """The first point beyond a corner that abs or min makes, with its tangent and orientation. None if it is none.

    The curve may turn right back there, but it keeps its orientation.
    """
    ahead, turned = tangent(equations(here + 1e-7 * heading)[1], heading)
    ahead = ahead if turned * orientation > 0 else -ahead
    if not np.linalg.norm(ahead - heading) > _LARGEST_TURN / 2 or not np.isfinite(turned):
        return None
    u, slope = _with_slope(equations, here + 1e-6 * ahead, ahead)
    if u is None or np.linalg.norm(u - here) > 2e-6 or (np.clip(u, low, high) != u).any():
        return None
    ahead, turned = tangent(slope, ahead)
    return (u, ahead, turned) if turned * orientation > 0 else None


def _steps_over(point: Array, a: Array, b: Array) -> bool:
    return bool(np.linalg.norm(point - a) + np.linalg.norm(point - b) < 1.002 * np.linalg.norm(b - a))
