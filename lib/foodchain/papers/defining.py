"""The equations that define equilibria, characteristic roots and bifurcations, solved in interval arithmetic."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from foodchain.analysis.linear import Linearisation
from foodchain.analysis.pontryagin import hamiltonian, harvest_problem
from foodchain.model.algebra import Array, derivative
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.model.system import System
from foodchain.papers.intervals import IV, MP, Interval, Values, enclose, enclosed_root, exact, middle

# Each has a space, so that it is nobody's name.
GROWTH, OMEGA = symbol("real part"), symbol("imaginary part")
_STEP = MP.mpf(10) ** -20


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


def _solved(model: Model, x: Array, values: Values, equations: Sequence[sp.Expr], guess: dict) -> dict[str, Interval]:
    """An equilibrium on the face of x, together with further equations for further unknowns."""
    system, absent = model.system, model.system.vanishing & (x == 0)
    known = {**values, **{name: exact(0) for name, gone in zip(model.states, absent) if gone}}
    present = {state: value for state, value, gone in zip(system.states, x, absent) if not gone}
    return enclosed_root([*balances(system, absent), *equations], present | guess, known)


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


def branch_point(model: Model, x: Array, values: Values, parameter: str) -> dict[str, Interval]:
    """The point at which two branches cross: where an absent population stops declining, or by Moore's system."""
    system, varied = model.system, {symbol(parameter): model.parameters[parameter]}
    absent = system.vanishing & (x == 0)
    rows = np.abs(system.balance(x, model.values))
    for k in np.flatnonzero(absent & (rows[:, 0] <= 1e-7 * np.maximum(rows[:, 1], 1e-7))):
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
    return _solved(model, x, values, [*equations, derivative(total, control)], guess)


def crossing_speed(model: Model, x: Array, point: Values, parameter: str) -> Any:
    """d Re(root)/d parameter at a Hopf point, as a difference quotient over a step far below double precision."""
    moved = {**point, parameter: exact(middle(point[parameter]) + _STEP)}
    return middle(root(model, x, moved, 1j * float(middle(point[OMEGA.name])))[GROWTH.name]) / _STEP


def _matrices(system: System, point: Values) -> list[Any]:
    """The Jacobians by the present state and at each delay, as matrices of `MP`."""
    entries = np.vectorize(lambda entry: middle(enclose(entry, point.__getitem__)), otypes=[object])
    return [MP.matrix(entries(terms).tolist()) for terms in system.linear_terms]


def _lags(system: System, point: Values) -> list[Any]:
    return [0, *(middle(enclose(lag, point.__getitem__)) for lag in system.delays)]


def characteristic(system: System, point: Values) -> Callable[[Any], Any]:
    """The matrix Δ(s) at an equilibrium, in `MP`."""
    terms, one = list(zip(_matrices(system, point), _lags(system, point))), MP.eye(len(system.states))
    return lambda s: s * one - sum(matrix * MP.exp(-s * lag) for matrix, lag in terms)


def first_lyapunov(model: Model, point: Values) -> Any:
    """l1 at a Hopf point at high precision, with derivatives taken along directions and not from stored tensors."""
    system, omega = model.system, middle(point[OMEGA.name])
    lags, delta = _lags(system, point), characteristic(system, point)

    def form(*modes: tuple[Any, Any]) -> Any:
        """The derivative of the equations along the histories vector exp(s t)."""
        rates, known = list(system.slotted), dict(point)
        for j, (vector, s) in enumerate(modes):
            along = {slot: symbol(f"along {j} {slot}") for slot in system.slots}
            for slot, (k, i) in system.slots.items():
                known[along[slot].name] = IV.mpc(0) + exact(vector[i] * MP.exp(-s * lags[k]))
            rates = [sp.Add(*(derivative(f, slot) * size for slot, size in along.items())) for f in rates]
        return MP.matrix([middle(enclose(system.at_rest(f), known.__getitem__)) for f in rates])

    s, q = MP.mpc(0, omega), MP.matrix([middle(IV.mpc(point[f"u {n}"], point[f"v {n}"])) for n in model.states])
    q, p = q / MP.norm(q), MP.svd(delta(s))[0].column(len(q) - 1).H
    p /= (p * (delta(s + _STEP) - delta(s - _STEP)) * q)[0] / (2 * _STEP)
    mode, mirror = (q, s), (q.conjugate(), -s)
    h20, h11 = (MP.lu_solve(delta(2 * s), form(mode, mode)), 2 * s), (MP.lu_solve(delta(0), form(mode, mirror)), 0)
    return (p * (form(mode, mode, mirror) + form(mirror, h20) + 2 * form(mode, h11)))[0].real / (2 * omega)
