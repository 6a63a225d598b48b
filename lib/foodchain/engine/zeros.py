"""Where a test function vanishes along a curve. A position i + f lies between its points i and i + 1."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from foodchain.model.algebra import Array
from foodchain.tolerances import NEGLIGIBLE


def zero(test: Callable[[float], float], low: float, high: float, tolerance: float = 1e-13) -> float:
    """The position between two at which a test changes sign, or else the nearer to zero, as rounding can have it."""
    left, right = test(low), test(high)
    if left * right < 0:
        return brentq(test, low, high, xtol=tolerance, maxiter=300, disp=False)  # a triple zero is slow
    return float(low if abs(left) < abs(right) else high) if np.isfinite(left * right) else np.nan


def zeros(test: Callable[[float], float], values: Array, noise: float = 0.0) -> list[float]:
    """Positions where a continuous test function changes sign, given its values at the points.

    Two zeros within one step leave no change of sign, so each dip towards zero is searched too.
    """
    signs = np.where(np.abs(values) > noise, np.sign(values), 0)
    clear = np.flatnonzero(signs).tolist()
    brackets: list[tuple[float, float]] = [
        (a, b) for a, b in zip(clear, clear[1:]) if signs[a] != signs[b] and b - a <= 3
    ]
    for a, b, sign in _dips(np.abs(values), signs):
        search = {"bounds": (a, b), "options": {"xatol": NEGLIGIBLE}, "method": "bounded"}
        lowest = minimize_scalar(lambda s, sign=sign: sign * test(s), **search)
        if lowest.fun < -noise:
            brackets += [(a, lowest.x), (lowest.x, b)]
    return sorted(position for bracket in brackets if np.isfinite(position := zero(test, *bracket)))


def _dips(sizes: Array, signs: Array) -> Iterator[tuple[int, int, float]]:
    for i in range(len(sizes)):
        a, b = max(i - 1, 0), min(i + 1, len(sizes) - 1)
        around = sizes[max(i - 2, 0) : i + 3]
        lowest = (a == i or sizes[i] < sizes[a]) and sizes[i] <= sizes[b]
        if lowest and signs[i] != 0 and signs[a] == signs[i] == signs[b] and around.max() > 1.5 * sizes[i]:
            yield a, b, signs[i]
