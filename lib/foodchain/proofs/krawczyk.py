"""Krawczyk's test. For any matrix Y, every root of f in a box X with middle m lies in

    K = m - Y f(m) + (1 - Y f'(X)) (X - m),

and if K lies strictly inside X, there is exactly one, at which f' is not singular.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from foodchain.errors import ComputationError
from foodchain.model.algebra import Array, jacobian
from foodchain.proofs.intervals import (
    IV,
    MP,
    Box,
    Interval,
    Values,
    around,
    common,
    dot,
    enclose_all,
    ends,
    hull,
    is_zero,
    middle,
    width,
)  # fmt: skip
from foodchain.tolerances import FLOOR, NEAR, SAME

_FINEST = 1e-45  # of a coordinate's size. Rounding leaves about 1e-60
_CONVERGED = 1e-40  # of a coordinate: Newton's last step, before the test


class Root(NamedTuple):
    """The only root in `region`. It lies in `box`."""

    box: Box
    region: Box


class Image(NamedTuple):
    """K. The rest only guides a search: roughly by how much K shrinks a box, and the sizes in f'(X)."""

    box: Box
    contraction: float
    slopes: Array


@lru_cache(maxsize=256)
def _slopes(expressions: tuple[sp.Expr, ...], unknowns: tuple[sp.Symbol, ...]) -> list[sp.Expr]:
    return [entry for row in jacobian(expressions, unknowns) for entry in row]


def is_inside(inner: Box, outer: Box) -> bool:
    """Strictly so."""
    return all(c < a and b < d for (a, b), (c, d) in zip(map(ends, inner), map(ends, outer), strict=True))


def shared(first: Box, second: Box) -> Box | None:
    """What two boxes have in common, if anything."""
    parts = list(map(common, first, second))
    return None if any(part is None for part in parts) else parts


def inflated(box: Box, share: float = 0.05) -> Box:
    """A little wider, also where it has no width."""
    sizes = [float(abs(middle(side))) for side in box]
    floor = SAME * max(sizes, default=0) or 1
    return [side + around(0, share * width(side) + _FINEST * (size + floor)) for side, size in zip(box, sizes)]


class Equations:
    """As many expressions as unknowns, each equal to zero. Other names have their `values`."""

    def __init__(self, expressions: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], values: Values) -> None:
        self.expressions, self.unknowns, self.values = tuple(expressions), tuple(unknowns), values
        if len(expressions) != len(unknowns):
            raise ComputationError("there are not as many equations as unknowns.")

    def named(self, box: Box) -> dict[str, Interval]:
        """The values, and the unknowns in a box."""
        return {**self.values, **{unknown.name: side for unknown, side in zip(self.unknowns, box)}}

    def image(self, box: Box) -> Image:
        """K. It is an error if the equations are not smooth all over the box."""
        n, centre = len(box), [IV.mpf(middle(side)) for side in box]
        entries = enclose_all([*self.expressions, *_slopes(self.expressions, self.unknowns)], self.named(box))[n:]
        residual = enclose_all(self.expressions, self.named(centre))
        low, high = np.array([ends(entry) for entry in entries], dtype=float).T.reshape(2, n, n)
        with np.errstate(all="ignore"):
            try:
                inverse = np.linalg.inv((low + high) / 2)
                contraction = np.abs(np.linalg.eigvals(np.abs(inverse) @ (high - low) / 2)).max(initial=0)
            except np.linalg.LinAlgError:
                return Image(box, np.inf, np.maximum(-low, high))
        offsets, image = [side - m for side, m in zip(box, centre)], []
        columns = [[(i, entries[i * n + j]) for i in range(n) if not is_zero(entries[i * n + j])] for j in range(n)]
        for i, row in enumerate([list(map(IV.mpf, row)) for row in inverse.tolist()]):
            shrunk = [(i == j) - sum(row[k] * entry for k, entry in column) for j, column in enumerate(columns)]
            image.append(centre[i] - dot(row, residual) + dot(shrunk, offsets))
        return Image(image, float(contraction), np.maximum(-low, high))

    def isolated(self, box: Box) -> Root | None:
        """The only root in a region that holds this box, if the test passes for one."""
        region = inflated(box)
        for _ in range(5):
            image = self.image(region)
            if is_inside(image.box, region):
                return Root(self._narrowed(image.box), region)
            if not image.contraction < 1:
                break
            region = inflated([hull(pair) for pair in zip(image.box, box)], 0.5)
        return None

    def _narrowed(self, box: Box) -> Box:
        """Down to rounding, for a box that holds a root."""
        for _ in range(60):
            before, box = box, shared(box, self.image(box).box) or box
            enough = [max(_FINEST * float(abs(middle(side))), _FINEST**2) for side in box]
            if all(not fine < width(new) < 0.9 * width(old) for fine, new, old in zip(enough, box, before)):
                break
        return box


def enclosed_root(equations: Sequence[sp.Expr], guess: Mapping[sp.Symbol, Any], values: Values) -> dict[str, Interval]:
    """`values`, with a box that holds exactly one root, within 1e-4 of the guess: Newton's method, then the test."""
    if not guess:
        return dict(values)
    system, start = Equations(equations, list(guess), values), [MP.mpf(number) for number in guess.values()]
    box, sizes = list(map(IV.mpf, start)), [abs(x) + (MP.norm(start) + FLOOR) / 1e6 for x in start]
    for _ in range(12):
        before, box = box, [IV.mpf(middle(side)) for side in system.image(box).box]
        if all(abs(middle(new - old)) < _CONVERGED * size for new, old, size in zip(box, before, sizes)):
            break
    root = system.isolated([around(middle(side), 10 * _FINEST * size) for side, size in zip(box, sizes)])
    if root is None or not is_inside(root.box, [around(x, NEAR * size) for x, size in zip(start, sizes)]):
        raise ComputationError("it could not be refined to high precision: it is degenerate, or not quite a solution.")
    return system.named(root.box)
