"""What the steppers for one orbit share: its state, its history, and how a step begins and ends.

The functions here and in the steppers are kernels, so they keep to the part of Python that `compiler` translates.
"""

import math
from dataclasses import dataclass

from foodchain.model.algebra import Array
from foodchain.tolerances import FADED, LAST_BITS, UNDERFLOW

FINISHED, PAUSED, FULL, STALLED = range(4)
FIRST_STEP = 1e-6  # of the run. It grows fivefold at each step that is too short
CRAWL = 1e-13  # of the time: steps so short get nowhere
# Each kernel is given its own: the number of states, and of states and lagged terms.
STATES = SLOTS = 0
_DENORMAL = 1e-280  # a population below this is as good as zero


@dataclass
class Work:
    """An orbit at time `t` and point `u`. The history is a polynomial for each step: `pieces`, from `starts`.

    `floors` is -1 for a logarithm, 0 for a population, and else the share of its `peak` below which error is absolute.
    """

    t: float
    step: float
    tolerance: float
    u: Array
    constants: Array
    peak: Array
    floors: Array
    # The delay and the state of each lagged term, and the piece in which it was last found.
    lags: Array
    sources: Array
    cursors: Array
    shortest: float
    starts: Array
    pieces: Array
    breaks: Array  # times that no step passes
    times: Array
    samples: Array
    # Scratch. The last three are for the implicit stepper.
    k: Array
    point: Array
    previous: Array
    slopes: Array
    factors: Array
    pivots: Array
    # How many pieces, samples, breaks and steps there have been, and the step at which to pause.
    stored: int = 1
    filled: int = 0
    passed: int = 0
    taken: int = 0
    pause: int = 0


def recall(w: Work, piece: int, state: int, t: float) -> float:
    """A state at time t, from the polynomial of one step."""
    s, value = t - w.starts[piece], 0.0
    for power in range(4, -1, -1):
        value = value * s + w.pieces[piece, state, power]
    return value


def look_back(w: Work, t: float, newest: int) -> None:
    """Fill in the lagged terms of `point` at time t, from the pieces up to the `newest`."""
    for j in range(SLOTS - STATES):
        then, piece = t - w.lags[j], min(w.cursors[j], newest)
        while piece > 0 and w.starts[piece] > then:
            piece -= 1
        while piece < newest and w.starts[piece + 1] < then:
            piece += 1
        w.cursors[j] = piece
        w.point[STATES + j] = recall(w, piece, w.sources[j], then) if w.lags[j] else w.point[w.sources[j]]


def error_size(floor: float, old: float, new: float, peak: float) -> float:
    """What the error of a state is relative to, in a step from its old value to its new one."""
    share = FADED if max(floor, old - _DENORMAL) <= 0 else floor  # a population at zero has no size of its own
    return 1.0 if floor < 0 else max(abs(old), abs(new), share * peak)


def allowed_error(w: Work, i: int) -> float:
    """For one state, in a step from `u` to `point`."""
    return w.tolerance * error_size(w.floors[i], w.u[i], w.point[i], w.peak[i])


def worse(error: float, ratio: float) -> float:
    """The larger, with an undefined ratio as infinite."""
    return max(error, ratio) if ratio == ratio else math.inf


def obstacle(w: Work) -> int:
    """Why no more steps can be taken now, or -1."""
    if w.filled == len(w.times):
        return FINISHED
    if w.stored == len(w.starts):
        return FULL
    if not w.step > LAST_BITS / 5 * w.t + UNDERFLOW:
        return STALLED
    return PAUSED if w.taken >= w.pause else -1


def step_end(w: Work) -> float:
    """Where the next step should end: on a break, if it would pass one or stop just short."""
    return w.breaks[w.passed] if w.t + 1.01 * w.step >= w.breaks[w.passed] else w.t + w.step


def conclude(w: Work, end: float, error: float, factor: float) -> None:
    """Scale the step, and if its error is small enough, move on to `point` and fill the samples passed."""
    lands = error <= 1 and end == w.breaks[w.passed]
    w.step = max(w.step, (end - w.t) * factor) if lands else min(w.step, end - w.t) * factor
    w.taken += 1
    if error <= 1:
        for i in range(STATES):
            w.u[i], w.peak[i] = w.point[i], max(w.peak[i], abs(w.point[i]))
        while w.filled < len(w.times) and w.times[w.filled] <= end:
            for i in range(STATES):
                w.samples[w.filled, i] = recall(w, w.stored, i, w.times[w.filled])
            w.filled += 1
        w.t, w.passed, w.stored = end, w.passed + lands, w.stored + (SLOTS > STATES)
