"""Dormand–Prince 5(4) steps, with or without delays. Its own dense output is the history."""

import math
from collections.abc import Callable

import numpy as np

from foodchain.simulation.workspace import (
    SLOTS,
    STATES,
    Work,
    allowed_error,
    conclude,
    look_back,
    obstacle,
    step_end,
    worse,
)  # fmt: skip
from foodchain.tolerances import CANCELLED

STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The dense output is the cubic through both ends and their slopes, and this multiple of s²(1 - s)².
_BUMP = np.divide(
    [-12715105075, 0, 87487479700, -10690763975, 701980252875, -1453857185, 69997945],
    [11282082432, 1, 32700410799, 1880347072, 199316789632, 822651844, 29380423],
)
_FIRST, _LAST = np.eye(7)[[0, 6]]
DENSE = np.array([_FIRST, 3 * STAGES[6] - 2 * _FIRST - _LAST + _BUMP, _FIRST + _LAST - 2 * (STAGES[6] + _BUMP), _BUMP])

rates: Callable[..., None]  # the model's


def combined(w: Work, weights: np.ndarray, count: int, i: int) -> float:
    """A weighted sum of one state's first slopes."""
    total = 0.0
    for j in range(count):
        total += weights[j] * w.k[j, i]
    return total


def store_piece(w: Work, h: float) -> None:
    """The polynomial of the step just tried."""
    for i in range(STATES):
        scale = 1.0
        for power in range(4):
            w.pieces[w.stored, i, power + 1] = combined(w, DENSE[power], 7, i) * scale
            scale *= 1 / h


def advance(w: Work) -> int:
    """Step on until there is an obstacle, and return it."""
    known = 0  # 1 while the first slope is at hand from the last step
    while obstacle(w) < 0:
        end = step_end(w)
        if w.shortest < end - w.t and end - w.t < 3 * w.shortest:  # cheaper than iterating
            end = w.t + w.shortest
        h, error, w.starts[w.stored] = end - w.t, 0.0, w.t
        for i in range(STATES):
            for power in range(5):
                w.pieces[w.stored, i, power] = 0.0 if power else w.u[i]
        # A step longer than a delay reads its own polynomial, and is repeated until that settles.
        for sweep in range(10):
            for stage in range(known, 7):
                for i in range(STATES):
                    w.point[i] = w.u[i] + h * combined(w, STAGES[stage], stage, i)
                look_back(w, w.t + NODES[stage] * h, w.stored)
                rates(w.t + NODES[stage] * h, w.t + h / 2, w.point, w.constants, w.k[stage])
            error, unsettled, known = 0.0, 0.0, 1
            for i in range(STATES):
                allowed = allowed_error(w, i)
                error = worse(error, abs(h * combined(w, ERRORS, 7, i)) / allowed + 0 * w.point[i])
                unsettled, w.previous[i] = max(unsettled, abs(w.point[i] - w.previous[i]) / allowed), w.point[i]
            if SLOTS > STATES or w.times[w.filled] <= end:
                store_piece(w, h)
            if end <= w.t + w.shortest or (sweep > 0 and unsettled < 0.05):
                break
            error = max(error, 10.0)
        known = 0 if error <= 1 and end == w.breaks[w.passed] else 1  # the rates may jump there
        conclude(w, end, error, step_factor(error))
        if error <= 1:
            for i in range(STATES):
                w.k[0, i] = w.k[6, i]
    return obstacle(w)


def step_factor(error: float) -> float:
    """The next step over this one. The power is -3/16 for -1/5, since roots are far quicker than powers."""
    root = math.sqrt(math.sqrt(math.sqrt(error + CANCELLED)))
    return min(5.0, max(0.2, 0.9 / (root * math.sqrt(root))))
