"""The one front to the integrators. It chooses a stepper, and changes it as the stiffness that it measures changes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from foodchain.budgets import require_time
from foodchain.compiler.kernels import Kernel
from foodchain.errors import ComputationError, InputError, unknown
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.model.timing import SAME_TIME
from foodchain.simulation import explicit_stepper, stiff_stepper
from foodchain.simulation.breaks import breaks, remembered
from foodchain.simulation.coordinates import Coordinates, log_coordinates, nonnegative_states
from foodchain.simulation.lsoda import by_lsoda
from foodchain.simulation.stiffness import Gauge, fastest_decay
from foodchain.simulation.workspace import FINISHED, FIRST_STEP, FULL, STALLED, Work
from foodchain.tolerances import FLOOR, LAST_BITS, ROUNDING

EXPLICIT, IMPLICIT = "dormand-prince", "radau"
_CHOSEN = ("auto", "compiled")
_MOST_CHATTER = 1e8  # steps still to go
_ROOM = 4096  # pieces of history


def as_integrated(model: Model) -> Model:
    """The model, as an ordinary one if its delays are all zero."""
    return model if model.delays.any() else model.without_delay()


def error_floors(coordinates: Coordinates, populations: Array) -> Array:
    """The `floors` of a workspace. The error of a population is relative, however small it gets."""
    populations = np.append(populations, np.zeros(len(coordinates.rates) - len(populations), dtype=bool))
    return np.where(coordinates.logarithmic, -1.0, np.where(populations & ~coordinates.exhaustible, 0.0, FLOOR))


class Integration:
    """An orbit under way towards the time `end`, in logarithmic coordinates.

    `coordinates` may extend the model's by more states, which start at zero. `tell` hears the time now and then.
    It gives no warning, and a caller may change the point and the constants in `work` between samples.
    """

    def __init__(
        self, model: Model, start: Array, end: float, tolerance: float, method: str = "auto",
        coordinates: Coordinates | None = None, tell: Callable[[float], object] = lambda _: None,
    ) -> None:  # fmt: skip
        _check_method(model, method)
        own, self.breaks = log_coordinates(model.system, False, remembered(model, start)), breaks(model, start, end)
        self.model, self.coordinates, self.tolerance, self.tell = model, coordinates or own, tolerance, tell
        self.populations = nonnegative_states(model)
        self.gauge = Gauge(self.coordinates, end) if method in _CHOSEN else None
        (u, constants), n, lags = own.enter(model, start), len(self.coordinates.rates), self.coordinates.lags(model)
        peak, more = own.sizes(u, model.system.rates(start, model.values, 0.0), end), np.zeros(n - len(u))
        room, none = _ROOM if len(lags) else 2, np.zeros(0)
        self.work = Work(
            t=0.0, step=FIRST_STEP * end, tolerance=tolerance, u=np.append(u, more), constants=constants,
            peak=np.append(peak, more + 1), floors=error_floors(self.coordinates, self.populations),
            lags=lags, sources=self.coordinates.sources, cursors=np.zeros(len(lags), dtype=np.int64),
            shortest=lags[lags > 0].min(initial=np.inf), starts=np.zeros(room), pieces=np.zeros((room, n, 5)),
            breaks=none, times=none, samples=none, k=np.zeros((stiff_stepper.ROWS, n)), point=np.zeros(n + len(lags)),
            previous=np.zeros(n), slopes=none, factors=none, pivots=np.zeros((2, n), dtype=np.int64),
        )  # fmt: skip
        self.work.starts[0], self.work.pieces[0, :, 0] = -lags.max(initial=0), self.work.u  # the history is a piece
        self.sizes: dict[str, int | str] = {"STATES": n, "SLOTS": n + len(lags)}
        if self.gauge or method == "heyoka":
            method = EXPLICIT
        self._use(method)
        self.used = {method}

    @property
    def method(self) -> str:
        """The stepper used. Of several, the one that the others could not do without."""
        return next(name for name in (IMPLICIT, EXPLICIT, "scipy") if name in self.used)

    def sample(self, times: Array) -> Array:
        """Go on to these later times. If the steps collapse there are fewer rows, and `work` has the last point."""
        w = self.work
        first, last = np.searchsorted(self.breaks, np.array([w.t, times[-1]]) * [1 + SAME_TIME, 1 - SAME_TIME], "right")
        w.times, w.breaks = np.ascontiguousarray(times), np.append(self.breaks[first:last], times[-1])
        w.samples = np.empty((len(times), len(w.u)))
        w.filled, w.passed, stretch = 0, 0, 1000
        while True:  # in stretches, since compiled code does not hear an interrupt
            began, taken, w.pause = w.t, w.taken, w.taken + stretch
            if (status := self.advance(w)) == FINISHED:
                return w.samples
            self._report(w.t)
            step, stretch = (w.t - began) / max(w.taken - taken, 1), min(stretch * 5 // 4, 20_000 + 300_000 // len(w.u))
            if status == FULL:
                self._forget()
            if self.model.system.has_jumps and stretch > 20_000 and times[-1] - w.t > _MOST_CHATTER * step:
                raise ComputationError(
                    f"near t = {w.t:.6g} the orbit is caught on a jump in the rates, and pushed back from either side. "
                    "Smooth the jump: write (1 + tanh(u/0.001))/2 for step(u)."
                )
            if status == STALLED or (w.taken - taken >= 1000 and step < LAST_BITS * w.t):
                if not (rescuer := self._rescuer()):
                    return w.samples[: w.filled]
                self._change(rescuer)
            elif self.gauge and self.gauge.objects(self.current == IMPLICIT, w.t, step, w.u, w.constants):
                self._change(EXPLICIT if self.current == IMPLICIT else IMPLICIT)

    def _report(self, time: float) -> None:
        require_time()
        self.tell(time)

    def _rescuer(self) -> str | None:
        """A stepper that may get on where this one has stalled."""
        w = self.work
        if self.gauge and self.current == EXPLICIT and IMPLICIT not in self.used:
            return IMPLICIT if w.step * fastest_decay(self.coordinates, w.t, w.u, w.constants) > 0.2 else None
        return None

    def _change(self, method: str) -> None:
        self.used.add(method)
        self._use(method)
        self.work.step = max(self.work.step, ROUNDING * self.work.t)

    def _use(self, method: str) -> None:
        w, c, n = self.work, self.coordinates, len(self.work.u)
        self.current, w.tolerance = method, self.tolerance
        self.advance: Callable[[Work], int]
        if method == "scipy":
            self.advance = partial(by_lsoda, c, tell=self._report)
        elif method == EXPLICIT:
            self.advance = Kernel(explicit_stepper.advance, self.sizes | {"rates": c.rates_source})
        else:
            given = self.sizes | {"rates": c.rates_source, "jacobian": c.jacobian_source}
            self.advance = Kernel(stiff_stepper.advance, given)
            w.slopes, w.factors = np.zeros((n, len(w.point))), np.zeros((2, 2, n, n))
            w.tolerance **= 0.85  # its estimate is of order 3 and its steps of order 5
            if not len(w.lags):
                w.starts[0], w.pieces[0] = w.t, np.outer(w.u, [1, 0, 0, 0, 0])
        if method != IMPLICIT:  # so that one compiled kernel serves before and after a stiff spell
            w.slopes = w.factors = np.zeros(0)

    def _forget(self) -> None:
        """Drop the history that no delay reaches, so that memory does not grow with time."""
        w = self.work
        first = max(int(np.searchsorted(w.starts, w.t - w.lags.max())) - 1, 0)
        w.stored, w.cursors[:] = w.stored - first, 0
        room = max(_ROOM, w.stored)
        w.starts = np.append(w.starts[first:], np.zeros(room))
        w.pieces = np.concatenate([w.pieces[first:], np.zeros((room, *w.pieces.shape[1:]))])


def _check_method(model: Model, method: str) -> None:
    if method not in (known := (*_CHOSEN, EXPLICIT, IMPLICIT, "heyoka", "scipy")):
        raise unknown("method", method, known)
    if method in ("heyoka", "scipy") and model.system.delays:
        raise InputError(f'{method} cannot integrate a delay. Leave method="auto".')
