"""Carrying an orbit through a trough that is too deep for floats.

A stage, a patch or a population with immigration is integrated as it is, with a relative error. That is quicker than
its logarithm, keeps conserved totals exactly, and holds the value zero. Once one sinks below `DEEP`, the orbit goes on
in the logarithms of all such states that are positive then.
"""

import numpy as np

from foodchain.model.algebra import Array
from foodchain.simulation.coordinates import Coordinates
from foodchain.simulation.workspace import TERMS, Work
from foodchain.tolerances import NEGLIGIBLE, UNDERFLOW

# Chebyshev's points in a piece of history, at which it is fitted anew, and the powers of each.
_POWERS = np.vander((1 - np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)) / 2, increasing=True)
_MOMENTS = (1e-12, 1e-10, 1e-8, 1e-6)  # of the time: from just above its rounding, to what a kink needs
_SWAMPED = 2.0  # a moment's supply over the state. One that has just been raised by that supply has less than 1


def can_take_logarithms(w: Work) -> Array:
    """The states that are positive now, and were so as far back as a delay reads them."""
    is_positive = w.u > 0
    if len(w.lags):
        is_positive[w.sources] &= (_remembered(w)[:, w.sources] @ _POWERS.T > 0).all(axis=(0, 2))
    return is_positive


def _remembered(w: Work) -> Array:
    """A view of the pieces that a delay can still reach."""
    first = max(int(np.searchsorted(w.starts[: w.stored], w.t - w.lags.max())) - 1, 0)
    return w.pieces[first : w.stored]


@np.errstate(all="ignore")
def change_coordinates(w: Work, old: Coordinates, new: Coordinates) -> None:
    """Rewrite the point, the samples so far and the history. A sample at zero gets the logarithm -inf."""
    changes = ((new.fed & ~old.fed, lambda x: np.log(np.maximum(x, 0))), (old.fed & ~new.fed, np.exp))
    for states, change in changes:
        w.u[states] = change(w.u[states])
        w.peak[states] = np.abs(w.u[states])
        w.samples[: w.filled, states] = change(w.samples[: w.filled, states])
        if len(w.lags):
            pieces = _remembered(w)
            pieces[:, states] = np.nan_to_num(change(pieces[:, states] @ _POWERS.T) @ np.linalg.inv(_POWERS).T)


def lift(coordinates: Coordinates, w: Work) -> bool:
    """Raise the fed states that a supply is about to swamp, by what it brings in a moment. Whether there were any.

    Where a supply sets in on a state that is far smaller, the logarithm leaps in less time than floats can resolve.
    What the state was before is then of no account.
    """
    for share in _MOMENTS:
        moment = share * w.t + UNDERFLOW
        rates = _rates_after(coordinates, w, w.u, moment)
        swamped = coordinates.fed & (moment * rates > _SWAMPED)
        raised = w.u + np.log1p(np.where(swamped, moment * rates, 0))
        # A state that blows up grows faster still when it is raised.
        if swamped.any() and (_rates_after(coordinates, w, raised, moment) <= rates)[swamped].any():
            w.u[:], w.step = raised, moment
            return True
    return False


def running_out(coordinates: Coordinates, w: Work) -> Array:
    """The fed states that are about to reach zero after all, which no logarithm can follow."""
    return coordinates.fed & (NEGLIGIBLE * w.t * _rates_after(coordinates, w, w.u, 0.0) < -1)


def _rates_after(coordinates: Coordinates, w: Work, u: Array, moment: float) -> Array:
    """The rates a moment later, with the fed states held at u. The others move on, as they may work a switch."""

    def rates(point: Array, time: float) -> Array:
        then = time - w.lags
        k = np.maximum(np.searchsorted(w.starts[: w.stored], then, "right") - 1, 0)
        powers = np.vander((then - w.starts[k]) / w.widths[k], TERMS, increasing=True)
        past = np.where(w.lags > 0, (w.pieces[k, w.sources] * powers).sum(axis=1), point[w.sources])
        return coordinates.function(np.append(point, past), w.constants, time)

    now = rates(u, w.t)
    return rates(u + np.where(coordinates.fed & (np.abs(moment * now) > 1), 0, moment * now), w.t + moment)
