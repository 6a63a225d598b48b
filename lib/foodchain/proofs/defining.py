"""The equations that define equilibria, characteristic roots and bifurcations, solved in interval arithmetic."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from foodchain.analysis.linear import Linearisation
from foodchain.errors import ComputationError
from foodchain.model.algebra import Array, derivative
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.model.system import System
from foodchain.policy.pontryagin import controlled, hamiltonian, harvest_problem
from foodchain.proofs.intervals import Interval, Values, around, enclose_all, exact, is_zero
from foodchain.proofs.krawczyk import enclosed_root
from foodchain.tolerances import NEAR, NEGLIGIBLE, PROMISED, SAME

# Each has a space, so that it is nobody's name.
GROWTH, OMEGA = symbol("real part"), symbol("imaginary part")


def balances(system: System, absent: Array) -> list[sp.Expr]:
    """The steady-state equations of a face, each divided by its own state where that is a factor."""
    zeros = {state: sp.S.Zero for state, gone in zip(system.states, absent) if gone}
    return [g.xreplace(zeros) for g, gone in zip(system.reduced, absent) if not gone]


def has_one_root_at_most(system: System, absent: Array) -> bool:
    """Whether the equations of a face can be solved in turn, each being linear in one more state."""
    waiting = {state for state, gone in zip(system.states, absent) if not gone}
    numerators = [sp.numer(sp.together(g)) for g in balances(system, absent)]
    for g in numerators * len(numerators):
        if len(new := g.free_symbols & waiting) == 1 and not g.diff(*new).has(*new):
            waiting -= new
    return not waiting


def is_defined(model: Model, x: Array) -> bool:
    """Whether the equations have a value at a point, and not only a limit."""
    try:
        enclose_all(
            model.system.instant, {name: exact(v) for name, v in {**model.parameters, **model.named(x)}.items()}
        )
    except ComputationError:
        return False
    return True


def absent_at(model: Model, x: Array, values: Values, *varied: str) -> Array:
    """The states that are zero at x and stay so: together, their rates are exactly zero all around it."""
    absent, room = x == 0, 2 * NEAR * (np.abs(x) + SAME * np.linalg.norm([*x, 1]))
    moved = {
        name: around(model.parameters[name], 2 * NEAR * abs(model.parameters[name]) + NEGLIGIBLE) for name in varied
    }
    while absent.any():
        box = {name: exact(0) if gone else around(v, r) for name, v, r, gone in zip(model.states, x, room, absent)}
        still = absent & list(map(is_zero, enclose_all(model.system.instant, {**values, **moved, **box}, wide=True)))
        if (still == absent).all():
            break
        absent = still
    return absent


def _solved(model: Model, x: Array, values: Values, equations: Sequence[sp.Expr], guess: dict) -> dict[str, Interval]:
    """An equilibrium on the face of x, together with further equations for further unknowns."""
    system, absent = model.system, absent_at(model, x, values, *(s.name for s in guess if s.name in model.parameters))
    known = {**values, **{name: exact(0) for name, gone in zip(model.states, absent) if gone}}
    present = {state: value for state, value, gone in zip(system.states, x, absent) if not gone}
    point = enclosed_root([*balances(system, absent), *equations], present | guess, known)
    if not all(map(is_zero, enclose_all((f for f, gone in zip(system.instant, absent) if gone), point))):
        raise ComputationError("an absent population may not stay so.")
    return point


def equilibrium(model: Model, x: Array, values: Values) -> dict[str, Interval]:
    """The parameters' `values`, and the states of the equilibrium beside x."""
    return _solved(model, x, values, [], {})


def _mode(model: Model, x: Array, s: complex) -> tuple[list[sp.Expr], dict]:
    """Δ(GROWTH + i OMEGA) (u + iv) = 0 in real and imaginary parts, with a guess for u and v."""
    system, linear = model.system, Linearisation.at(model, x)
    q = linear.null_vectors(s)[1]
    largest = int(np.abs(q).argmax())
    u, v = (sp.Matrix([symbol(f"{part} {name}") for name in model.states]) for part in "uv")
    real, imaginary = GROWTH * u - OMEGA * v, GROWTH * v + OMEGA * u
    for terms, lag in zip(system.linear_terms, (0, *system.delays)):
        matrix, cosine, sine = sp.exp(-GROWTH * lag) * sp.Matrix(terms), sp.cos(OMEGA * lag), sp.sin(OMEGA * lag)
        real, imaginary = real - matrix * (cosine * u + sine * v), imaginary - matrix * (cosine * v - sine * u)
    q = q / q[largest]
    return [*real, u[largest] - 1, *imaginary, v[largest]], dict(zip([*u, *v], [*q.real, *q.imag]))


def root(model: Model, x: Array, values: Values, s: complex) -> dict[str, Interval]:
    """The equilibrium beside x, and its characteristic root beside s."""
    equations, guess = _mode(model, x, s)
    return _solved(model, x, values, equations, guess | {GROWTH: s.real, OMEGA: s.imag})


def hopf(model: Model, x: Array, values: Values, parameter: str, omega: float) -> dict[str, Interval]:
    """The point beside x and the model's value of a parameter at which a root is imaginary."""
    equations, guess = _mode(model, x, 1j * omega)
    guess |= {OMEGA: omega, symbol(parameter): model.parameters[parameter]}
    return _solved(model, x, {**values, GROWTH.name: exact(0)}, equations, guess)


def fold(model: Model, x: Array, values: Values, parameter: str) -> dict[str, Interval]:
    """The point at which the Jacobian has a null vector, and the branch turns."""
    q = np.linalg.svd(Linearisation.at(model, x).matrices.sum(axis=0))[2][-1]
    u, largest = sp.Matrix([symbol(f"u {name}") for name in model.states]), int(np.abs(q).argmax())
    guess = dict(zip(u, q / q[largest])) | {symbol(parameter): model.parameters[parameter]}
    return _solved(model, x, values, [*model.jacobian() * u, u[largest] - 1], guess)


def invader(model: Model, x: Array) -> int | None:
    """An absent population that neither grows nor declines at x, to rounding."""
    rows = np.abs(model.system.balance(x, model.values))
    still = model.system.vanishing & (x == 0) & (rows[:, 0] <= PROMISED * np.maximum(rows[:, 1], PROMISED))
    return int(still.argmax()) if still.any() else None


def branch_point(model: Model, x: Array, values: Values, parameter: str) -> dict[str, Interval]:
    """The point at which two branches cross: where an absent population stops declining, or by Moore's system."""
    system, varied = model.system, {symbol(parameter): model.parameters[parameter]}
    if (k := invader(model, x)) is not None:
        return _solved(model, x, values, [system.reduced[k]], varied)
    # f + slack w = 0, and w is a left null vector of the derivative by the states and the parameter.
    slopes = sp.Matrix(system.instant).jacobian([*system.states, *varied])
    left = np.linalg.svd(model.evaluate(slopes, x))[0][:, -1]
    w, slack = sp.Matrix([symbol(f"w {name}") for name in model.states]), symbol("the slack")
    equations = [*sp.Matrix(system.instant) + slack * w, *w.T * slopes, w.dot(w) - 1]
    return enclosed_root(equations, dict(zip([*system.states, *w], [*x, *left])) | varied | {slack: 0}, values)


def stationary_control(model: Model, x: Array, values: Values, costates: Sequence[float]) -> dict[str, Interval]:
    """The steady state that meets Pontryagin's conditions with the control between its bounds."""
    problem, (total, dummies) = harvest_problem(model), hamiltonian(model)
    names = [symbol(f"costate {name}") for name in model.states]
    total, control = total.xreplace(dict(zip(dummies, names))), symbol(problem.control)
    equations = [derivative(total, state) - problem.discount * m for state, m in zip(model.system.states, names)]
    guess = dict(zip(names, costates)) | {control: model.parameters[problem.control]}
    return _solved(controlled(model), x, values, [*equations, derivative(total, control)], guess)
