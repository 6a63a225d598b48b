"""Populations of several states, such as stages or patches, which can only be absent together."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from foodchain.model.algebra import Array
from foodchain.model.model import Model

ANY_TIME = 0.137
_SCALES = (1e-6, 1, 1e9)  # of the other states, since a supply may start only beyond a threshold


def any_state(model: Model) -> Array:
    """A positive one with nothing special about it."""
    return np.random.default_rng(0).uniform(0.5, 1.5, len(model.states))


def staying(model: Model, zero: Array) -> Array:
    """Of these states at zero, those that stay there whatever the others do."""
    while (zero & ~model.system.vanishing).any():
        rates = model.system.rates(np.outer(_SCALES, any_state(model) * ~zero), model.values, ANY_TIME)
        if not (leaving := zero & ~model.system.vanishing & np.nan_to_num(rates).any(axis=0)).any():
            break
        zero = zero & ~leaving
    return zero


def _blocks(links: Array, among: Array) -> list[Array]:
    """The indices of each set of several states that all feed one another."""
    labels = connected_components(links & among & among[:, None], connection="strong")[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def staged(model: Model) -> list[Array]:
    """The indices of each such population."""
    system, indices = model.system, np.arange(len(model.states))

    def derive() -> list[Array]:
        x, can = any_state(model), staying(model, model.bounds[0] == 0) & ~system.vanishing
        lifts = np.zeros((len(x), len(x)), dtype=bool)
        for i in indices[can]:
            lifts[i] = system.jacobians(x * (indices != i), model.values, ANY_TIME)[:, i].sum(axis=0) > 0
        rates = ((b, system.rates(x * ~np.isin(indices, b), model.values, ANY_TIME)) for b in _blocks(lifts, can))
        return [block for block, without in rates if not without[block].any()]

    return system.once(("staged", np.sign(model.values).tobytes(), model.bounds[0].tobytes()), derive)


def whole(model: Model, marked: Array) -> Array:
    """The marked states whose whole population is marked. Of each row of a stack too."""
    result = marked & model.system.vanishing
    for group in staged(model):
        result[..., group] = marked[..., group].all(axis=-1, keepdims=True)
    return result


def absent_at(model: Model, x: Array) -> tuple[Array, list[Array]]:
    """The states that are zero at an equilibrium and stay so, and the sets of them that could only invade together."""
    vanishing = model.system.vanishing
    absent = staying(model, (x == 0) & (vanishing | (model.bounds[0] == 0)))
    if not (absent & ~vanishing).any():
        return absent, []
    return absent, _blocks(model.system.jacobians(x, model.values).sum(axis=0) > 0, absent)


def invasion_rates(model: Model, x: Array) -> Array:
    """For each absent state, how fast its population would grow, over the fastest rate here. NaN for the others."""
    slopes, (absent, blocks) = model.system.jacobians(x, model.values).sum(axis=0), absent_at(model, x)
    growth = slopes.diagonal().copy()
    size = np.abs(growth[np.isfinite(growth)]).max(initial=0) or 1
    for block in blocks:
        growth[block] = np.linalg.eigvals(np.nan_to_num(slopes[np.ix_(block, block)])).real.max()
    return np.where(absent, growth / size, np.nan)
