"""Newton's equations for a cycle with delays, as one sparse matrix, and the multipliers that the same entries give."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse import csc_array
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from foodchain.analysis.floquet import SMALLEST
from foodchain.dynamics.collocation import Collocation
from foodchain.dynamics.loops import DEGREE, SLOPES
from foodchain.model.algebra import Array

KEPT = 16  # of the infinitely many multipliers, besides the trivial one
_LARGEST_DENSE = 130  # unknowns, up to which a sparse solver's overhead outweighs it
_ARNOLDI = 1e-11  # the iteration's tolerance, well below the collocation's error


def entries_of(parts: Sequence[tuple[Array, Array, Any]]) -> tuple[Array, ...]:
    """The rows, columns and entries of a sparse matrix, from arrays of each that broadcast together."""
    shapes = [np.broadcast(*part).shape for part in parts]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    flat = (*np.empty((2, ends[-1]), dtype=np.int32), np.empty(ends[-1]))
    for part, shape, start, end in zip(parts, shapes, ends, ends[1:]):
        for whole, array in zip(flat, part):
            whole[start:end].reshape(shape)[...] = array
    return flat


def factorised(parts: Sequence[tuple[Array, Array, Any]], size: int, order: str = "COLAMD") -> Callable[[Array], Array]:
    """A solver for that matrix."""
    i, j, entries = entries_of(parts)
    if size <= _LARGEST_DENSE:
        factors, pivots, singular = dgetrf(np.bincount(i * size + j, entries, size * size).reshape(size, size))
        if singular:
            raise np.linalg.LinAlgError("the matrix is singular")
        return lambda side: dgetrs(factors, pivots, side)[0]
    try:
        return splu(csc_array((entries, (i, j)), shape=(size, size)), permc_spec=order).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None


class Lagged(Collocation):
    """A lagged term reads the polynomial of another interval, so no interval can be eliminated by itself.

    Entries are first placed on a line that runs back over earlier periods. Wrapped round, they are Newton's matrix.
    """

    def _solved(self, residual: Array, borders: Array, gap: float) -> Array:
        problem, loop, (count, _, n), size = self.problem, self.loop, residual.shape, residual.size
        equations = np.arange(size).reshape(loop.u.shape)
        # An unknown's index is n × its node + its state. An interval's nodes begin with the last of the one before.
        nodes, reach = DEGREE * np.arange(count)[:, None] + np.arange(-1, DEGREE), self.durations[:, None, None]
        parts = [
            (equations[..., None], n * nodes[:, None, None, :] + np.arange(n)[:, None], SLOPES[1:, None, :]),
            (equations[..., None], equations[:, :, None, :], -reach[..., None] * self.slopes),
        ]
        by_scalars = reach[..., None] * self.rows[..., [0, *range(1 - len(borders), 0)]]
        for j, (earlier, moves) in enumerate(zip(problem.earlier(loop), problem.moves_of_earlier(loop))):
            source, gain = problem.sources[j], reach * self.rows[..., 1 + n + j]
            turns, (k, basis) = np.floor(earlier).astype(int), loop.basis(earlier)
            columns = n * (nodes[k] + count * DEGREE * turns[..., None]) + source
            parts.append((equations[..., None], columns[:, :, None, :], -gain[..., None] * basis[:, :, None, :]))
            # The period and the parameters also move the moment that is read.
            by_scalars = by_scalars + (gain * loop.slope(earlier)[..., source, None])[..., None] * moves[..., None, :]
        self._line = entries_of(parts)
        rows, places, entries = self._line
        extra, sides = size + np.arange(len(borders)), np.eye(len(loop.z), len(borders), -size)
        sides[: size + 1, 0] = np.append(residual, gap)
        solver = factorised(
            [
                (rows, places % size, entries),
                (equations[..., None], extra, -by_scalars),
                (extra[:, None], np.arange(len(loop.z)), borders),
            ],
            len(loop.z),
            "NATURAL" if size < 400 else "MMD_AT_PLUS_A",
        )
        return solver(sides)

    def multipliers(self, sizes: Array) -> tuple[float, Array]:
        """Of the map from one period's history to the next. The flow is projected out, as the trivial one's vector."""
        (i, j, entries), n, size = self._line, len(sizes), self.loop.u.size
        line = np.arange(j.min() // n * n, 0)
        past = line[np.isin(line % n, self.problem.sources) | (line >= -n)]
        ahead, j = j >= 0, np.minimum(j, size - 1)
        onwards = factorised([(i[ahead], j[ahead], entries[ahead])], size, "NATURAL")
        reads = csc_array((entries[~ahead], (i[~ahead], np.searchsorted(past, j[~ahead]))), shape=(size, len(past)))
        units, later = sizes[past % n, None], past + size
        flow = self.rates.ravel()[past % size, None] / units
        flow = 0 * flow if self.problem.is_forced else flow / np.linalg.norm(flow)

        def mapped(histories: Array) -> Array:
            histories = histories * units
            stays = histories[np.searchsorted(past, later[later < 0])]  # a delay may be longer than the period
            return np.vstack([stays, -onwards(reads @ histories)[later[later >= 0]]]) / units

        def across(histories: Array) -> Array:
            images = mapped(histories.reshape(len(past), -1))
            return images - flow @ (flow.T @ images)

        if len(past) <= 2 * _LARGEST_DENSE:
            others = np.linalg.eigvals(across(np.eye(len(past)))).astype(complex)
        else:
            start = np.random.default_rng(0).standard_normal(len(past))
            try:
                operator = LinearOperator((len(past),) * 2, across, dtype=float)
                others = eigs(operator, KEPT + 1, v0=start, tol=_ARNOLDI, maxiter=30, return_eigenvectors=False)
            except ArpackError:
                raise np.linalg.LinAlgError("the multipliers did not converge") from None
        others = np.append(others[np.lexsort((-others.imag, -np.abs(others)))], np.zeros(KEPT))[:KEPT]
        others[np.abs(others) < SMALLEST] = 0
        others[-1] *= others[-1].imag <= 0  # half a pair
        return 1.0 if self.problem.is_forced else float((flow.T @ mapped(flow)).item()), others
