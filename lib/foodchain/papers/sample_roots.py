"""Equilibria for thousands of sampled parameter sets at once, where a full search of each would be too slow."""

import numpy as np
from numpy.random import Generator

from foodchain.model.algebra import Array
from foodchain.model.model import Model


def positive_roots(model: Model, values: Array, absent: Array, starts: int = 24) -> list[list[Array]]:
    """The positive equilibria on one face for each row of `values`, by Newton's method on all rows at once."""
    if (absent & ~model.system.vanishing).any():  # orbits leave this face
        return [[] for _ in values]
    if absent.all():
        return [[np.zeros(len(absent))] for _ in values]
    roots: list[list[Array]] = [[] for _ in values]
    random, owner = np.random.default_rng(0), np.repeat(np.arange(len(values)), starts)
    centres = np.tile(1.0 * ~absent, (len(values), 1))
    # The second round starts around a root that the first has found, and so has the right scales.
    for decades in (1.5, 1.0):
        x = centres[owner] * 10 ** random.uniform(-decades, decades, (len(owner), len(absent)))
        for k, root in _newton(model, x, values[owner], np.flatnonzero(~absent), random):
            if all(np.abs(root - other).max() > 1e-7 * other.max() for other in roots[owner[k]]):
                roots[owner[k]].append(root)
        centres = np.array([np.mean(row, axis=0) if row else np.full(len(absent), np.nan) for row in roots])
    return [sorted(row, key=tuple) for row in roots]


def _newton(model: Model, x: Array, values: Array, free: Array, random: Generator) -> list[tuple[int, Array]]:
    """Each start that converges, and its root. Steps multiply the states, which so stay positive."""
    found: list[tuple[int, Array]] = []
    index, polished = np.arange(len(x)), np.zeros(len(x), dtype=bool)
    with np.errstate(all="ignore"):
        # Limits that differ from step to step keep a start from circling between two points.
        for limits in random.uniform(1.2, 4, (40, len(x), 1)):
            rows = model.system.balance(x, values[index].T)[:, free]
            small = np.all(np.abs(rows[..., 0]) <= 1e-12 * rows[..., 1], axis=1)
            found += zip(index[small & polished], x[small & polished])
            slopes = rows[..., 2 + free] * x[:, None, free]
            alive = ~(small & polished) & (np.abs(np.linalg.det(slopes)) > 1e-200)
            alive &= ((x[:, free] > 1e-9) & (x[:, free] < 1e9)).all(axis=1)
            x, index, polished = x[alive], index[alive], small[alive]
            step = np.linalg.solve(slopes[alive], rows[alive, :, :1])[..., 0]
            x[:, free] *= np.clip(1 - step, 1 / limits[index], limits[index])
    return found
