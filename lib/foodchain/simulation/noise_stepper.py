"""Stochastic Heun steps for a block of paths: trapezoidal drift, and Itô noise from the start of the step.

A template: `kernels` appends a model's `drift` and `strength` and compiles the whole. Arrays are flat,
with LANES neighbouring paths for each state, so that the compiler can use vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

# Nothing here allocates, and counting references to arrays would take a third of the time.
compiled = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]

LANES = 128

# Marsaglia and Tsang's ziggurat: 256 layers of equal area under exp(-x²/2), the lowest with the tail.
TAIL = 3.6541528853610088
_AREA = TAIL * math.exp(-(TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(TAIL / math.sqrt(2))
EDGES = np.zeros(257)
EDGES[:2] = _AREA * math.exp(TAIL**2 / 2), TAIL
for _i in range(1, 255):
    EDGES[_i + 1] = math.sqrt(-2 * math.log(_AREA / EDGES[_i] + math.exp(-(EDGES[_i] ** 2) / 2)))
HEIGHTS = np.exp(-(EDGES**2) / 2)


@compiled
def uniform(random: Any, lane: int) -> float:
    """NumPy's SFC64 generator, written out so that one for each lane runs in vector instructions."""
    a, b, c, counter = random[lane], random[LANES + lane], random[2 * LANES + lane], random[3 * LANES + lane]
    bits = a + b + counter
    random[lane], random[LANES + lane] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    random[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    random[3 * LANES + lane] = counter + np.uint64(1)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@compiled
def rare_normal(share: float, random: Any, lane: int) -> float:
    """The normal number for a uniform one, with the ziggurat's wedges and tail."""
    while True:
        layer = int(256 * share)
        x = (2 * (256 * share - layer) - 1) * EDGES[layer]
        if abs(x) < EDGES[layer + 1]:
            return x
        if layer == 0:
            beyond = math.inf
            while beyond * beyond > -2 * math.log(1 - uniform(random, lane)):
                beyond = -math.log(1 - uniform(random, lane)) / TAIL
            return math.copysign(TAIL + beyond, x)
        if HEIGHTS[layer] + uniform(random, lane) * (HEIGHTS[layer + 1] - HEIGHTS[layer]) < math.exp(-x * x / 2):
            return x
        share = uniform(random, lane)


@compiled
def shake(row: Any, factor: float, random: Any, shares: Any, normals: Any) -> None:
    """Multiply each lane by `factor` and a normal number. 99 in 100 fall inside a layer, and need no branch."""
    for lane in range(LANES):
        shares[lane] = uniform(random, lane)
    for lane in range(LANES):
        layer = np.uint32(256 * shares[lane]) & np.uint32(255)
        x = (2 * (256 * shares[lane] - layer) - 1) * EDGES[layer]
        normals[lane] = x if abs(x) < EDGES[layer + np.uint32(1)] else math.nan
    for first in range(0, LANES, 64):  # the rest are marked by bits, since a test of each lane mispredicts
        missed = np.uint64(0)
        for lane in range(64):
            missed |= np.uint64(normals[first + lane] != normals[first + lane]) << np.uint64(lane)
        while missed:
            others = missed & (missed - np.uint64(1))
            lane = first + math.frexp(float(missed - others))[1] - 1
            normals[lane], missed = rare_normal(shares[lane], random, lane), others
    for lane in range(LANES):
        row[lane] *= factor * normals[lane]


@compiled
def recall(point: Any, history: Any, now: int, back: Any, shares: Any, sources: Any) -> None:
    """Store each lagged term's state in the ring of past steps, and read the term from it."""
    rows = len(history)
    present = history[now % rows]
    for j in range(SLOTS - STATES):
        first, share = sources[j] * LANES, shares[j]
        stored, source = present[first : first + LANES], point[first:]
        for lane in range(len(stored)):
            stored[lane] = source[lane]
        later, earlier = history[(now - back[j]) % rows][first:], history[(now - back[j] - 1) % rows][first:]
        lagged = point[(STATES + j) * LANES : (STATES + j + 1) * LANES]
        for lane in range(len(lagged)):  # a constant count would be unrolled instead of vectorised
            lagged[lane] = later[lane] + share * (earlier[lane] - later[lane])


@compiled
def advance(
    first: int, last: int, h: float, random: Any, point: Any, history: Any, p: Any,
    back: Any, shares: Any, sources: Any, noisy: Any, walls: Any, signs: Any, origin: Any,
    settle: int, stride: int, kept: Any, tallies: Any, scratch: Any,
) -> None:  # fmt: skip
    """Take steps `first` to `last`.

    `walls` marks states reflected at zero, and `signs` is not NaN for logarithms. The rows of `tallies` are:
    sum and sum of squares about `origin` after step `settle`, least value, reflections, steps still finite.
    """
    trial, before, after, kick, x = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    total, squares, least, reflections, finite = tallies[0], tallies[1], tallies[2], tallies[3], tallies[4]
    root = math.sqrt(h)
    for now in range(first, last):
        recall(point, history, now, back, shares, sources)
        drift(point, p, before)
        strength(point, p, kick)
        for i in noisy:
            shake(kick[i * LANES :], root, random, x, after)
        for a in range(STATES * LANES):
            value = point[a] + h * before[a] + kick[a]
            trial[a] = abs(value) if walls[a] else value
        recall(trial, history, now + 1, back, shares, sources)
        drift(trial, p, after)
        for a in range(STATES * LANES):
            value = point[a] + 0.5 * h * (before[a] + after[a]) + kick[a]
            crossed = walls[a] * (value < 0)
            reflections[a] += crossed
            point[a] = x[a] = value * (1 - 2 * crossed)
        for i in range(STATES):
            if signs[i] == signs[i]:
                for a in range(i * LANES, (i + 1) * LANES):
                    x[a] = signs[i] * math.exp(x[a])
        counted = 1.0 if now >= settle else 0.0
        for a in range(STATES * LANES):
            offset = counted * (x[a] - origin[a])
            total[a] += offset
            squares[a] += offset * offset
        for a in range(STATES * LANES):
            least[a] = x[a] if x[a] < least[a] else least[a]
            finite[a] += abs(x[a]) < 1e150
        if (now + 1) % stride == 0:
            for lane in range(len(kept)):
                for i in range(STATES):
                    kept[lane, (now + 1) // stride, i] = x[i * LANES + lane]


# The model's own code follows.
STATES: int
SLOTS: int
drift: Callable[..., None]
strength: Callable[..., None]
