"""The conditions that make a fold, an invasion or a Hopf point what its name says, each in interval arithmetic."""

from collections.abc import Iterable
from itertools import permutations
from math import prod

import numpy as np
import sympy as sp

from foodchain.errors import ComputationError
from foodchain.model.algebra import Array, derivative, jacobian
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.model.system import System
from foodchain.proofs import defining
from foodchain.proofs.faces import exact_model
from foodchain.proofs.intervals import (
    IV,
    Box,
    Interval,
    Values,
    dot,
    enclose_all,
    ends,
    exact,
    may_vanish,
    solve,
)  # fmt: skip
from foodchain.proofs.spectra import Characteristic, Linear

KINDS = ("hopf", "fold", "branch-point")
# A history vector × exp(s t).
Mode = tuple[Box, Interval]


def _conjugate(vector: Box) -> Box:
    return [IV.mpc(entry.real, -entry.imag) for entry in vector]


def _require_nonzero(value: Interval, reason: str) -> Interval:
    if may_vanish(value):
        raise ComputationError(reason)
    return value


class Critical:
    """An equilibrium with the simple root i × frequency, and its eigenvector q, of length 1.

    Its row vector p has p Δ' q = 1. It solves a bordered system, in which the last unknown is then zero.
    """

    def __init__(self, system: System, point: Values, frequency: Interval) -> None:
        self.system, self.point, self.linear, self.s = system, point, Linear(system, point), IV.mpc(0, frequency)
        q = [IV.mpc(point[f"u {x}"], point.get(f"v {x}", 0)) for x in system.states]
        length = IV.sqrt(sum(entry.real**2 + entry.imag**2 for entry in q))
        self.q = [entry / length for entry in q]
        rows = [[*column, entry] for column, entry in zip(zip(*self.linear.delta(self.s)), _conjugate(self.q))]
        border = [dot(row, self.q) for row in self.linear.slope(self.s)]
        self.p = solve([*rows, [*border, exact(0)]], [*(exact(0) for _ in q), exact(1)])[:-1]

    def form(self, *modes: Mode) -> Box:
        """The second or third derivative of the equations along histories."""
        entries = self.system.derivatives(len(modes))
        values = enclose_all(map(self.system.at_rest, entries.values()), self.point)
        phases = [self.linear.phases(s) for _, s in modes]
        along = [[v[i] * turn[k] for k, i in self.system.slots.values()] for (v, _), turn in zip(modes, phases)]
        total = [IV.mpc(0) for _ in self.q]
        for (i, *slots), value in zip(entries, values):
            total[i] += value * sum(prod(v[j] for v, j in zip(along, order)) for order in set(permutations(slots)))
        return total

    def response(self, forcing: Box, s: Interval) -> Mode:
        """The solution of Δ(s) h = forcing."""
        return solve(self.linear.delta(s), forcing), s

    def first_lyapunov(self) -> Interval:
        """l1, as `analysis.hopf` defines it."""
        mode, mirror = (self.q, self.s), (_conjugate(self.q), -self.s)
        h20, h11 = self.response(self.form(mode, mode), 2 * self.s), self.response(self.form(mode, mirror), IV.mpc(0))
        terms = [self.form(mode, mode, mirror), self.form(mirror, h20), self.form(mode, h11)]
        return dot([dot(self.p, term) for term in terms], [1, 1, 2]).real / (2 * self.s.imag)

    def speed(self, parameter: str) -> Interval:
        """d Re(root)/d parameter, along the branch of equilibria."""
        system, linear, name = self.system, self.linear, symbol(parameter)

        def by_parameter(expressions: Iterable[sp.Expr]) -> list[Interval]:
            return enclose_all((derivative(entry, name) for entry in expressions), self.point)

        drift, stretches = self.response(by_parameter(system.instant), IV.mpc(0)), by_parameter(system.delays)
        changes = np.array([*by_parameter(system.linear_terms.flat), None])[:-1].reshape(linear.matrices.shape)
        total = dot(self.p, self.form((self.q, self.s), drift))
        for matrix, change, stretch, phase in zip(linear.matrices, changes, (0, *stretches), linear.phases(self.s)):
            total += phase * dot(
                self.p, [dot(b, self.q) - self.s * stretch * dot(a, self.q) for a, b in zip(matrix, change)]
            )
        return total.real


def proved_point(model: Model, kind: str, x: Array, parameter: str, omega: float | None) -> dict[str, Interval]:
    """The point of this kind beside x and the model's value of a parameter. Or a ComputationError that says why not."""
    strict, values = exact_model(model, [parameter])
    if kind == "hopf":
        return _hopf(strict, x, values, parameter, omega or 0)
    return {"fold": _fold, "branch-point": _invasion}[kind](strict, x, values, parameter)


def _hopf(model: Model, x: Array, values: Values, parameter: str, omega: float) -> dict[str, Interval]:
    """A Hopf point: one simple pair on the axis and no other root, which crosses it, with l1 not zero."""
    point = defining.hopf(model, x, values, parameter, omega)
    frequency = abs(_require_nonzero(point[defining.OMEGA.name], "its frequency may be zero"))
    Characteristic(Linear(model.system, point)).require_only_root(frequency)
    critical = Critical(model.system, point, point[defining.OMEGA.name])
    speed = _require_nonzero(critical.speed(parameter), "its roots may only touch the imaginary axis")
    l1 = _require_nonzero(critical.first_lyapunov(), "l1 may be zero, so that its direction is not decided")
    return _place(model, point, parameter, omega=frequency, l1=l1, speed=speed)


def _fold(model: Model, x: Array, values: Values, parameter: str) -> dict[str, Interval]:
    """A fold: a simple zero root and no other on the axis, which the parameter unfolds, with a quadratic term."""
    point = defining.fold(model, x, values, parameter)
    critical = _quadratic(model.system, point)
    unfolding = enclose_all((derivative(f, symbol(parameter)) for f in model.system.instant), point)
    _require_nonzero(dot(critical.p, unfolding), "the parameter may not unfold it")
    return _place(model, point, parameter)


def _quadratic(system: System, point: Values) -> Critical:
    Characteristic(Linear(system, point)).require_only_root(exact(0))
    critical = Critical(system, point, exact(0))
    mode = (critical.q, critical.s)
    _require_nonzero(dot(critical.p, critical.form(mode, mode)), "its quadratic term may be zero, as at a pitchfork")
    return critical


def _invasion(model: Model, x: Array, values: Values, parameter: str) -> dict[str, Interval]:
    """Two branches that cross, one of them with some populations absent. Each is regular, and passes the point.

    The defining equations are regular, which is what it means for the invaders' growth rate to cross zero.
    """
    system, absent = model.system, defining.absent_at(model, x, values, parameter)
    if (k := defining.invader(model, x)) is not None and absent[k]:
        point = defining.branch_point(model, x, values, parameter)
        Characteristic(Linear(system, point)).require_only_root(exact(0))
        faces = [absent, absent & (np.arange(len(x)) != k)]
    elif absent.any():  # several together, such as the stages of one species
        point, faces = defining.fold(model, x, values, parameter), [absent]
        _quadratic(system, point)
    else:
        raise ComputationError("no population is absent there, and only a crossing at an invasion can be proved")
    for face in faces:
        rows = jacobian(
            defining.balances(system, face), [state for state, gone in zip(system.states, face) if not gone]
        )
        try:
            solve([enclose_all(row, point) for row in rows], [exact(0)] * len(rows))
        except ComputationError:
            raise ComputationError("a branch may turn there, as at a pitchfork") from None
    return _place(model, point, parameter)


def _place(model: Model, point: Values, parameter: str, **more: Interval) -> dict[str, Interval]:
    for name, (low, high) in model.domain.items():
        if ends(point[name])[0] > high or ends(point[name])[1] < low:
            raise ComputationError(f"it lies outside the domain of {name}")
    place = {name: point[name] for name in (parameter, *model.states)}
    return place | more | place  # the model's own names come first, and win
