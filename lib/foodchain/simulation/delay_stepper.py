"""Dormand–Prince 5(4) steps for constant delays, with its own dense output as the history.

A template: `kernels` appends a model's `rates` and compiles the whole. Plain loops compile fastest.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy")

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
FINISHED, PAUSED, FULL, STALLED = range(4)


@compiled
def recall(starts: Any, pieces: Any, piece: int, state: int, t: float) -> float:
    """A state at time t, from the polynomial of one step."""
    s = t - starts[piece]
    value = 0.0
    for power in range(4, -1, -1):
        value = value * s + pieces[piece, state, power]
    return value


@compiled
def sample(t: float, new: int, counts: Any, starts: Any, pieces: Any, times: Any, samples: Any) -> None:
    """Fill the samples up to time t from the step just taken."""
    while counts[1] < len(times) and times[counts[1]] <= t:
        for i in range(STATES):
            samples[counts[1], i] = recall(starts, pieces, new, i, times[counts[1]])
        counts[1] += 1


@compiled
def advance(
    clock: Any, counts: Any, u: Any, peak: Any, starts: Any, pieces: Any, cursors: Any, samples: Any,
    times: Any, breaks: Any, p: Any, lags: Any, sources: Any, floors: Any, tolerance: float,
    errors: Any, dense: Any, k: Any, point: Any, previous: Any,
) -> int:  # fmt: skip
    """Step on until the last sample, a full history or a pause for interrupts.

    `clock` is (time, step); `counts` is (pieces stored, samples filled, breaks passed). `floors` is
    -1 for a logarithm, 0 for a population and else the share of its peak below which error is absolute.
    """
    t, step = clock[0], clock[1]
    shortest = math.inf
    for lag in lags:
        if 0 < lag < shortest:
            shortest = lag
    for _ in range(100_000):
        new = counts[0]
        if new == len(starts):
            return FULL
        if not step > 2e-16 * t + 1e-200:
            return STALLED
        lands = t + 1.01 * step >= breaks[counts[2]]
        h = breaks[counts[2]] - t if lands else step
        if shortest < h < 3 * shortest:  # cheaper than iterating
            h, lands = shortest, False
        starts[new] = t
        for i in range(STATES):
            for power in range(5):
                pieces[new, i, power] = u[i] if power == 0 else 0.0
        error = 0.0
        # A step longer than a delay reads its own polynomial, and is repeated until that settles.
        for sweep in range(10):
            for stage in range(7):
                for i in range(STATES):
                    change = 0.0
                    for j in range(stage):
                        change += STAGES[stage, j] * k[j, i]
                    point[i] = u[i] + h * change
                for j in range(SLOTS - STATES):
                    if lags[j] == 0:
                        point[STATES + j] = point[sources[j]]
                        continue
                    then, piece = t + NODES[stage] * h - lags[j], min(cursors[j], new)
                    while piece > 0 and starts[piece] > then:
                        piece -= 1
                    while piece < new and starts[piece + 1] < then:
                        piece += 1
                    cursors[j] = piece
                    point[STATES + j] = recall(starts, pieces, piece, sources[j], then)
                rates(point, p, k[stage])
            error, unsettled = 0.0, 0.0
            for i in range(STATES):
                estimate, scale = 0.0, 1.0
                for power in range(4):
                    scale /= h if power else 1.0
                    coefficient = 0.0
                    for j in range(7):
                        coefficient += dense[j, power] * k[j, i]
                    pieces[new, i, power + 1] = coefficient * scale
                for j in range(7):
                    estimate += errors[j] * k[j, i]
                floor = floors[i] if floors[i] > 0 or u[i] > 1e-280 else 1e-6
                size = 1.0 if floors[i] < 0 else max(abs(u[i]), abs(point[i]), floor * peak[i])
                ratio = abs(h * estimate) / (tolerance * size)
                error = max(error, ratio) if ratio == ratio else math.inf
                unsettled = max(unsettled, abs(point[i] - previous[i]) / (tolerance * size))
                previous[i] = point[i]
            if h <= shortest or (sweep > 0 and unsettled < 0.05):
                break
            error = max(error, 10.0)
        factor = min(5.0, max(0.2, 0.9 * (error + 1e-10) ** -0.2))
        step = max(step, h * factor) if lands and error <= 1 else h * factor
        if error <= 1:
            t = breaks[counts[2]] if lands else t + h
            for i in range(STATES):
                u[i], peak[i] = point[i], max(peak[i], abs(point[i]))
            if times[counts[1]] <= t:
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
