"""A closed curve as polynomials on Radau's nodes, with its period and parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from foodchain.model.algebra import Array

DEGREE = 6

NODES = np.append(0, (legendre.legroots([0] * (DEGREE - 1) + [-1, 1]) + 1) / 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, DEGREE))
SLOPES = 2 * legendre.legval(2 * NODES - 1, legendre.legder(_TO_SERIES)).T
_TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1))
WEIGHTS = _TO_SERIES[0, 1:]


def node_phases(mesh: Array) -> Array:
    """The fraction of the period at each node, shape (intervals, DEGREE)."""
    return mesh[:-1, None] + np.diff(mesh)[:, None] * NODES[1:]


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed piecewise polynomial over [0, 1]. `z` holds its node values, and then its `scalars`."""

    mesh: Array
    z: Array

    @cached_property
    def scalars(self) -> Array:
        """ln(period), and the one or two parameters. They are what is left after whole sets of nodes."""
        return self.z[-(len(self.z) % (DEGREE * (len(self.mesh) - 1))) :]

    @cached_property
    def u(self) -> Array:
        """Node values, shape (intervals, DEGREE, states). An interval starts where the one before ends."""
        return self.z[: -len(self.scalars)].reshape(len(self.mesh) - 1, DEGREE, -1)

    @cached_property
    def pieces(self) -> Array:
        """Node values with each interval's start in front."""
        return np.concatenate([self.u[np.arange(-1, len(self.u) - 1), -1:], self.u], axis=1)

    @property
    def period(self) -> float:
        """The period."""
        return float(np.exp(self.scalars[0]))

    @property
    def value(self) -> float:
        """The first parameter."""
        return float(self.scalars[1])

    @property
    def values(self) -> Array:
        """The parameters."""
        return self.scalars[1:]

    def basis(self, phases: Array) -> tuple[Array, Array]:
        """The interval of each phase, and the weights of its `pieces` there."""
        phases = phases % 1
        k = np.minimum(np.searchsorted(self.mesh, phases, "right") - 1, len(self.mesh) - 2)
        within = 2 * (phases - self.mesh[k]) / (self.mesh[k + 1] - self.mesh[k]) - 1
        return k, np.vander(within.ravel(), DEGREE + 1).dot(_TO_POWERS).reshape(*k.shape, -1)

    def __call__(self, phases: Array) -> Array:
        k, weights = self.basis(phases)
        return (weights[..., None, :] @ self.pieces[k])[..., 0, :]

    def slope(self, phases: Array) -> Array:
        """The derivative by the phase."""
        k, weights = self.basis(phases)
        return (weights[..., None, :] @ SLOPES @ self.pieces[k])[..., 0, :] / np.diff(self.mesh)[k, None]

    def on(self, mesh: Array) -> "Loop":
        """The same loop on another mesh."""
        return self if mesh is self.mesh else Loop(mesh, np.append(self(node_phases(mesh)), self.scalars))

    def moved(self, step: float, heading: "Loop") -> "Loop":
        """The loop a step away, along a direction on the same mesh."""
        return Loop(self.mesh, self.z + step * heading.z)

    def twice(self) -> "Loop":
        """The loop run through two times."""
        mesh, nodes = np.append(self.mesh[:-1], 1 + self.mesh) / 2, self.u.ravel()
        return Loop(mesh, np.concatenate([nodes, nodes, [self.scalars[0] + np.log(2)], self.values]))

    def mean(self, values: Array) -> Array:
        """The average over the period of values at the nodes."""
        return np.einsum("k,j,kj...->...", np.diff(self.mesh), WEIGHTS, values)

    def extrema(self) -> Array:
        """The least and the greatest value of each state, between the nodes too."""
        phases = (self.mesh[:-1, None] + np.diff(self.mesh)[:, None] * np.arange(16) / 16).ravel()
        samples, states = self(phases), np.arange(self.u.shape[-1])
        best = np.array([samples.argmin(axis=0), samples.argmax(axis=0)])
        centre, reach = phases[best], np.diff(self.mesh)[best // 16] / 8
        for _ in range(3):
            trials = centre[..., None] + reach[..., None] * np.linspace(-1, 1, 21)
            heights = self(trials)[:, states, :, states].swapaxes(0, 1) * np.array([-1, 1])[:, None, None]
            centre, reach = np.take_along_axis(trials, heights.argmax(axis=-1)[..., None], -1)[..., 0], reach / 10
        return heights.max(axis=-1) * np.array([[-1], [1]])
