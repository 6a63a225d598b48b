"""Whether an explicit stepper is held back by stability, and not by accuracy."""

import numpy as np

from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.simulation.coordinates import log_jacobian

CHEAP = 2_000_000  # explicit steps, of about a second, that cost less than a change of method
_AT_THE_LIMIT = 2.0  # step times fastest decay. Dormand–Prince is stable to 3.3, and Taylor's method to about 5
_IN_A_ROW = 3


class Gauge:
    """Told of an integration's progress now and then, it says when an implicit method should take over."""

    def __init__(self, model: Model, constants: Array, end: float) -> None:
        self.model, self.constants, self.end = model, constants, end
        self.time, self.count = 0.0, 0

    def is_stiff(self, time: float, u: Array, steps: int) -> bool:
        """After this many more steps, which led to the point u at this time."""
        step, self.time = (time - self.time) / steps, time
        if self.end - time < CHEAP * step:
            return False
        point = u[[state for _, state in self.model.system.slots.values()]]  # the past is taken to be as the present
        slopes = log_jacobian(self.model.system)(point, self.constants)[:, : len(u)]
        if not np.isfinite(slopes).all() or time + 1e3 * step == time:  # a singularity
            return True
        limited = step * -np.linalg.eigvals(slopes).real.min() > _AT_THE_LIMIT
        self.count = self.count + 1 if limited else 0
        return self.count >= _IN_A_ROW
