"""Radau IIA steps of order 5 for stiff equations, with or without delay, on the exact Jacobian.

A template that `kernels` puts after the explicit stepper's, whose history and conventions it shares. The error
estimate is that of Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from foodchain.simulation.delay_stepper import FINISHED, FULL, PAUSED, STALLED, compiled, recall, sample

POINTS = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1])
POWERS = POINTS[:, None] ** np.arange(1, 4)
TO_POLYNOMIAL = np.linalg.inv(POWERS)
WEIGHTS = POWERS / np.arange(1, 4) @ np.linalg.inv(POWERS / POINTS[:, None])
ESTIMATE = np.array([-13 - 7 * 6**0.5, -13 + 7 * 6**0.5, -1]) / 3
GAMMA = 3 + 3 ** (2 / 3) - 3 ** (1 / 3)


@compiled
def factorise(a: Any, pivots: Any, n: int) -> None:
    """LU with row exchanges, in place. Numba's own linear algebra takes far longer to compile."""
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        pivots[k] = best
        for j in range(k, n):
            a[k, j], a[best, j] = a[best, j], a[k, j]
        for i in range(k + 1, n):
            a[i, k] /= a[k, k]
            for j in range(k + 1, n):
                a[i, j] -= a[i, k] * a[k, j]


@compiled
def substitute(a: Any, pivots: Any, b: Any, n: int) -> None:
    """Solve with those factors, in place."""
    for k in range(n):
        b[k], b[pivots[k]] = b[pivots[k]], b[k]
        for i in range(k + 1, n):
            b[i] -= a[i, k] * b[k]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            b[k] -= a[k, j] * b[j]
        b[k] /= a[k, k]


@compiled
def look_back(point: Any, t: float, new: int, starts: Any, pieces: Any, cursors: Any, lags: Any, sources: Any) -> None:
    """Fill in the lagged terms at time t, from the pieces up to the `new` one."""
    for j in range(SLOTS - STATES):
        piece = min(cursors[j], new)
        while piece > 0 and starts[piece] > t - lags[j]:
            piece -= 1
        while piece < new and starts[piece + 1] < t - lags[j]:
            piece += 1
        cursors[j] = piece
        point[STATES + j] = recall(starts, pieces, piece, sources[j], t - lags[j])


@compiled
def advance_stiffly(
    clock: Any, counts: Any, u: Any, peak: Any, starts: Any, pieces: Any, cursors: Any, samples: Any,
    times: Any, breaks: Any, p: Any, lags: Any, sources: Any, floors: Any, tolerance: float,
    k: Any, point: Any, slopes: Any, matrix: Any, pivots: Any, z: Any, change: Any,
) -> int:  # fmt: skip
    """As `advance`. `z` holds each stage less the start, and the last row of `k` the size of each state's error."""
    t, step, n = clock[0], clock[1], STATES
    for _ in range(20_000):
        new = counts[0]
        if new == len(starts):
            return FULL
        if not step > 2e-16 * t + 1e-200:
            return STALLED
        lands = t + 1.01 * step >= breaks[counts[2]]
        h = breaks[counts[2]] - t if lands else step
        starts[new] = t
        for i in range(n):
            point[i] = u[i]
        look_back(point, t, new - 1, starts, pieces, cursors, lags, sources)
        rates(point, p, k[3])
        jacobian(point, p, slopes)
        for i in range(n):
            for j in range(SLOTS - n):
                if lags[j] < 0.1 * h:  # so short a delay acts within the step
                    slopes[i * SLOTS + sources[j]] += slopes[i * SLOTS + n + j]
            for stage in range(3):
                z[stage * n + i] = recall(starts, pieces, new - 1, i, t + POINTS[stage] * h) - u[i]
        for i in range(n * SLOTS):
            slopes[i] = slopes[i] if abs(slopes[i]) < math.inf else 0.0
        for a in range(3 * n):
            for b in range(3 * n):
                matrix[a, b] = (a == b) - h * WEIGHTS[a // n, b // n] * slopes[a % n * SLOTS + b % n]
        factorise(matrix, pivots, 3 * n)
        error, last = math.inf, math.inf
        for iteration in range(9):
            for i in range(n):
                pieces[new, i, 0], pieces[new, i, 4], scale = u[i], 0.0, 1.0
                for power in range(3):
                    coefficient, scale = 0.0, scale / h
                    for stage in range(3):
                        coefficient += TO_POLYNOMIAL[power, stage] * z[stage * n + i]
                    pieces[new, i, power + 1] = coefficient * scale
            if last < 1e-3:
                error = 0.0
            if last < 1e-3 or iteration == 8:
                break
            for stage in range(3):
                for i in range(n):
                    point[i] = u[i] + z[stage * n + i]
                look_back(point, t + POINTS[stage] * h, new, starts, pieces, cursors, lags, sources)
                rates(point, p, k[stage])
            for a in range(3 * n):
                change[a] = -z[a]
                for stage in range(3):
                    change[a] += h * WEIGHTS[a // n, stage] * k[stage, a % n]
            substitute(matrix, pivots, change, 3 * n)
            size = 0.0
            for i in range(n):
                floor = floors[i] if floors[i] > 0 or u[i] > 1e-280 else 1e-6
                k[4, i] = tolerance * (1.0 if floors[i] < 0 else max(abs(u[i]), abs(point[i]), floor * peak[i]))
                for stage in range(3):
                    z[stage * n + i] += change[stage * n + i]
                    ratio = abs(change[stage * n + i]) / (k[4, i] + 1e-12 * abs(u[i]))
                    size = max(size, ratio) if ratio == ratio else math.inf
            if not size < last:
                break
            last = size
        if error == 0:
            for i in range(n):
                change[i] = k[3, i]
                for stage in range(3):
                    change[i] += ESTIMATE[stage] * z[stage * n + i] / h
                for j in range(n):
                    matrix[i, j] = (i == j) * GAMMA / h - slopes[i * SLOTS + j]
            factorise(matrix, pivots, n)
            substitute(matrix, pivots, change, n)
            for i in range(n):
                ratio = abs(change[i]) / k[4, i]
                error = max(error, ratio) if ratio == ratio else math.inf
        factor = min(4.0, max(0.2, 0.85 * (error + 1e-10) ** -0.25))
        step = max(step, h * factor) if lands and error <= 1 else h * factor
        if error <= 1:
            t = breaks[counts[2]] if lands else t + h
            for i in range(n):
                u[i] += z[2 * n + i]
                peak[i] = max(peak[i], abs(u[i]))
            sample(t, new, counts, starts, pieces, times, samples)
            counts[0], counts[2] = new + 1, counts[2] + lands
        clock[0], clock[1] = t, step
        if counts[1] == len(times):
            return FINISHED
    return PAUSED


# The model's own code follows.
STATES: int
SLOTS: int
rates: Callable[..., None]
jacobian: Callable[..., None]
