"""Coordinates in which populations cannot turn negative.

A state that factors out of its own equation is integrated as u = ln|x|, with x = sign·exp(u). The sign
is 0 for a population that starts absent, and so stays absent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from foodchain.compiler.kernels import formulas, places
from foodchain.model.algebra import Array, factor_out, jacobian
from foodchain.model.formulas import Compiled
from foodchain.model.model import Model
from foodchain.model.parser import FUNCTIONS
from foodchain.model.switches import TIME, step
from foodchain.model.system import FEW_STATES, System
from foodchain.model.variants import typical_times


@dataclass(frozen=True, eq=False)
class Coordinates:
    """u' = `rates`, in `variables` (one for each slot of the system) and `constants` (parameters, then signs).

    `change` writes the system's own symbols in these. `lagged` has the delay and the state of each lagged term.
    An `exhaustible` population loses a root of itself, such as sqrt(x), so it can reach zero. It then stays there.
    """

    logarithmic: Array
    exhaustible: Array
    change: Mapping[sp.Symbol, sp.Expr]
    variables: tuple[sp.Symbol, ...]
    constants: tuple[sp.Symbol, ...]
    rates: tuple[sp.Expr, ...]
    noise: tuple[sp.Expr, ...]
    lagged: tuple[tuple[int, int], ...]

    @cached_property
    def sources(self) -> Array:
        """The state of each lagged term."""
        return np.array([state for _, state in self.lagged], dtype=np.int64)

    def lags(self, model: Model) -> Array:
        """The delay of each lagged term."""
        return model.delays[[delay for delay, _ in self.lagged]]

    @cached_property
    def function(self) -> Compiled:
        """The rates as a numerical function."""
        return Compiled(self.rates, self.variables, self.constants)

    @cached_property
    def jacobian(self) -> Compiled:
        """Their derivatives by each variable."""
        return Compiled(jacobian(self.rates, self.variables), self.variables, self.constants)

    def source(self, outputs: Mapping[str, sp.Expr], lanes: bool = False) -> str:
        """A function for a kernel, of two times, point, constants and output. With `lanes`, of one column of each.

        The second time is within the step, and says which side of a jump is meant.
        """
        lane = ", lane" * lanes
        inputs = places(f"u[{{}}{lane}]", self.variables) | places(f"p[{{}}{lane}]", self.constants)
        return formulas(
            f"t, within, u, p, out{lane}", inputs, {f"out[{at}{lane}]": entry for at, entry in outputs.items()}
        )

    @cached_property
    def rates_source(self) -> str:
        """The rates, for a kernel."""
        return self.source(numbered(self.rates))

    @cached_property
    def jacobian_source(self) -> str:
        """Their derivatives, for a kernel."""
        rows = enumerate(jacobian(self.rates, self.variables))
        return self.source({f"{i}, {j}": entry for i, row in rows for j, entry in enumerate(row)})

    def extended(
        self, rates: Mapping[sp.Symbol, sp.Expr], lagged: Mapping[sp.Symbol, tuple[int, int]]
    ) -> "Coordinates":
        """With more states after the system's, such as tangents or integrals, and their lagged terms."""
        n, plain = len(self.rates), np.zeros(len(rates), dtype=bool)
        return replace(
            self,
            logarithmic=np.append(self.logarithmic, plain),
            exhaustible=np.append(self.exhaustible, plain),
            variables=(*self.variables[:n], *rates, *self.variables[n:], *lagged),
            rates=(*self.rates, *(rate.xreplace(self.change) for rate in rates.values())),
            lagged=(*self.lagged, *lagged.values()),
        )

    def enter(self, model: Model, x: Array) -> tuple[Array, Array]:
        """The point u and the values of `constants` for a start at x. Many starts, in rows, give many points."""
        u = np.where(self.logarithmic, np.log(np.where(x == 0, 1, np.abs(x))), x)
        return u, np.append(model.values, np.sign(x))

    def sizes(self, u: Array, rates: Array, duration: float) -> Array:
        """A size for each state's error. One that starts at zero borrows the largest, if it can get that far."""
        largest = np.abs(u * ~self.logarithmic).max(axis=-1, keepdims=True)
        largest = np.where(largest, largest, 1.0)
        reach = np.where(rates == 0, largest, np.abs(rates) * duration)
        return np.where(u == 0, np.minimum(largest, reach), np.abs(u))

    def leave(self, u: Array, start: Array) -> Array:
        """The states at the points u of an orbit from `start`."""
        x = np.array(u)
        with np.errstate(over="ignore", invalid="ignore"):
            for i in np.flatnonzero(self.logarithmic):
                x[..., i] = np.exp(u[..., i]) * np.sign(start[..., i])
        return x


def numbered(expressions: Sequence[sp.Expr]) -> dict[str, sp.Expr]:
    """A vector as the outputs of `Coordinates.source`."""
    return {str(i): expression for i, expression in enumerate(expressions)}


def log_coordinates(system: System, noisy: bool = False, remembered: tuple[int, ...] = ()) -> Coordinates:
    """The system's equations in logarithms where it allows them. With noise, by Itô's formula.

    Until its delay has passed, a lagged term of a `remembered` state is read from the model's history.
    """

    def derive() -> Coordinates:
        noise = system.noise if noisy else (sp.S.Zero,) * len(system.states)
        logarithmic = [
            rate is not None and (eta == 0 or factor_out(eta, x)[0] > 0)
            for rate, eta, x in zip(system.per_capita, noise, system.states)
        ]
        candidates = zip(system.states, system.vanishing & ~np.array(logarithmic))
        exhaustible = np.array([bool(can and _has_root(system, x)) for x, can in candidates])
        variables = [sp.Symbol(f"u{j}", real=True) for j in range(len(system.slots))]
        constants = [sp.Symbol(f"p{j}", real=True) for j in range(len(system.parameters) + len(system.states))]
        signs = constants[len(system.parameters) :]
        change = dict(zip(system.parameters, constants)) | {
            slot: signs[i] * sp.exp(u) if logarithmic[i] else FUNCTIONS["max"](u, sp.S.Zero) if exhaustible[i] else u
            for u, (slot, (_, i)) in zip(variables, system.slots.items())
        }
        for slot, (k, i) in system.slots.items():
            if k and i in remembered:
                early = step(system.delays[k - 1] - TIME)
                past = dict(system.history)[i].xreplace({TIME: early * (TIME - system.delays[k - 1])})
                change[slot] = (early * past + (1 - early) * slot).xreplace(change)
        rates, strengths = [], []
        for i, (x, rate, eta) in enumerate(zip(system.states, system.slotted, noise)):
            if logarithmic[i]:
                power, rest = factor_out(eta, x)
                eta = x ** (power - 1) * rest
                rate = system.per_capita[i] - eta**2 / 2 if eta != 0 else system.per_capita[i]
            present = signs[i] ** 2 if logarithmic[i] else 1  # holds u still while the population is absent
            rates.append(present * (rate.xreplace(change) if len(noise) <= FEW_STATES else _written(rate, change)))
            strengths.append(present * eta.xreplace(change))
        listed: list[tuple] = [*map(tuple, (variables, constants, rates, strengths, system.lagged_terms.values()))]
        return Coordinates(np.array(logarithmic), exhaustible, change, *listed)

    return system.once(("log coordinates", noisy, remembered), derive)


def _written(node: sp.Expr, change: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """`xreplace` that leaves sums and products unsorted, which on a web saves most of the time."""
    if node.is_Add or node.is_Mul:
        return node._from_args([_written(part, change) for part in node.args], is_commutative=True)
    return node.xreplace(change)


def _has_root(system: System, x: sp.Symbol) -> bool:
    """Whether x, or a multiple of it, is raised to a power below 1 that is no whole number."""
    exponents = [p.exp for p in system.parts(sp.Pow) if factor_out(system.at_rest(p.base), x)[0]]
    return any(0 < k < 1 if k.is_Number else k in system.exponents and k not in system.at_least_one for k in exponents)


def nonnegative_states(model: Model) -> Array:
    """The states of domain [0, …) whose rate at zero was never negative on a seeded sample of the rest."""
    return _nonnegative(model).copy()


@lru_cache(maxsize=16)  # many orbits of one model ask
def _nonnegative(model: Model) -> Array:
    system, (low, high) = model.system, model.bounds
    if all(rate is not None for rate, end in zip(system.per_capita, low) if end == 0):
        return low == 0
    state = np.array([i for _, i in system.slots.values()])
    random, kept = np.random.default_rng(0), low == 0
    count = 128 if len(low) <= FEW_STATES else 8
    sample = np.minimum(10 ** random.uniform(-3, 3, (len(low), count, len(state))), np.abs(high[state]))
    times = random.choice(typical_times(model)[0], count) if system.is_timed else None
    sample[np.arange(len(low)), :, np.arange(len(low))] = 0
    flips = random.choice([-1, 1], sample.shape)
    while True:
        at_zero = np.einsum(
            "iki->ik", system.slotted_rates(np.where(kept[state], sample, sample * flips), model.values, times)
        )
        still = kept & ~(at_zero < 0).any(axis=1)
        if (still == kept).all():
            return kept
        kept = still
