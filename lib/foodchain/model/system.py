"""A model's equations without parameter values, and all that is derived from them once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import permutations
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from foodchain.model.algebra import Array, derivative, factor_out, jacobian, magnitude
from foodchain.model.formulas import Compiled
from foodchain.model.switches import TIME

T = TypeVar("T")


@dataclass(frozen=True)
class Harvest:
    """Choose `control` within `bounds` to maximise the integral of exp(-discount t) revenue."""

    control: str
    revenue: sp.Expr
    discount: sp.Expr
    bounds: tuple[sp.Expr, sp.Expr] | None


@dataclass(frozen=True, eq=False)
class System:
    """dx = equations dt + noise dW. Models that differ only in their values share one System.

    There is one exception. B**h has the factor B only if h is `at_least_one`, so either side of that has its own.
    """

    states: tuple[sp.Symbol, ...]
    parameters: tuple[sp.Symbol, ...]
    equations: tuple[sp.Expr, ...]
    noise: tuple[sp.Expr, ...]
    harvest: Harvest | None = None
    at_least_one: frozenset[sp.Expr] = frozenset()
    _variants: dict[frozenset[sp.Expr], "System"] = field(default_factory=dict, repr=False)
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple:
        return _restored, (self.states, self.parameters, self.equations, self.noise, self.harvest, self.at_least_one)

    def once(self, key: Hashable, derive: Callable[[], T]) -> T:
        """The result of `derive`, computed at the first call with this key."""
        if key not in self._derived:
            with self._derived.setdefault((RLock, key), RLock()):  # one lock a key, so that other work goes on
                if key not in self._derived:
                    self._derived[key] = derive()
        return self._derived[key]

    @cached_property
    def exponents(self) -> tuple[sp.Expr, ...]:
        """The exponents made of parameters to which a state, or an expression in one, is raised."""
        powers = (power for power in sp.Tuple(*self.slotted).atoms(sp.Pow) if power.base.has(*self.states))
        return tuple(sorted({p.exp for p in powers if not (p.exp.is_number or p.exp.has(*self.slots))}, key=str))

    def for_values(self, values: Array) -> "System":
        """The system that knows which `exponents` are at least 1 at these parameter values."""
        if not self.exponents:
            return self
        sizes = self.once("exponents", lambda: Compiled(self.exponents, (), self.parameters))(np.zeros(0), values)
        large = frozenset(exponent for exponent, size in zip(self.exponents, sizes) if size >= 1)
        self._variants.setdefault(self.at_least_one, self)
        return self._variants.setdefault(large, replace(self, at_least_one=large, _derived={}))

    def compile(self, expressions: Any) -> Compiled:
        """Expressions in the states and parameters as a numerical function of both."""
        return Compiled(expressions, self.states, self.parameters)

    @cached_property
    def lagged_terms(self) -> dict[sp.Expr, tuple[int, int]]:
        """For each term y(t - tau): the index of its delay, and of its state."""
        names = [state.name for state in self.states]
        return {
            term: (self.delays.index(TIME - term.args[0]), names.index(term.name))
            for term in sorted(sp.Tuple(*self.equations).atoms(AppliedUndef), key=str)
        }

    @cached_property
    def delays(self) -> tuple[sp.Expr, ...]:
        """The distinct delays, as expressions in the parameters."""
        terms = sp.Tuple(*self.equations).atoms(AppliedUndef)
        return tuple(sorted({TIME - term.args[0] for term in terms}, key=str))

    @cached_property
    def slots(self) -> dict[sp.Symbol, tuple[int, int]]:
        """A symbol for each state now and each lagged term, with (0 for now or 1 + delay, state)."""
        now = {state: (0, i) for i, state in enumerate(self.states)}
        return now | {sp.Symbol(f"lag {k} {i}", real=True): (1 + k, i) for k, i in self.lagged_terms.values()}

    @cached_property
    def slotted(self) -> tuple[sp.Expr, ...]:
        """The equations with each lagged term replaced by its symbol in `slots`."""
        symbols = dict(zip(self.lagged_terms, list(self.slots)[len(self.states) :]))
        return tuple(equation.xreplace(symbols) for equation in self.equations)

    def at_rest(self, expression: sp.Expr) -> sp.Expr:
        """An expression in `slots` on a constant history."""
        return expression.xreplace({slot: self.states[i] for slot, (_, i) in self.slots.items()})

    @cached_property
    def instant(self) -> tuple[sp.Expr, ...]:
        """The equations with every lagged state read at the present time."""
        return tuple(map(self.at_rest, self.slotted))

    @cached_property
    def rates(self) -> Compiled:
        """The right-hand side on a constant history."""
        return self.compile(self.instant)

    @cached_property
    def linear_terms(self) -> Array:
        """Symbolic Jacobians A0, A1, … by the present state and the state at each delay."""
        n = len(self.states)
        terms = np.full((1 + len(self.delays), n, n), sp.S.Zero, dtype=object)
        for slot, (k, j) in self.slots.items():
            terms[k, :, j] = [self.at_rest(derivative(equation, slot)) for equation in self.slotted]
        return terms

    @cached_property
    def jacobians(self) -> Compiled:
        """`linear_terms` as a numerical function."""
        return self.compile(self.linear_terms)

    @cached_property
    def jacobian_magnitude(self) -> Compiled:
        """The scale of the rounding error in each entry of `jacobians`."""
        return self.compile(np.vectorize(magnitude, otypes=[object])(self.linear_terms))

    def derivatives(self, order: int) -> dict[tuple[int, ...], sp.Expr]:
        """The derivatives of this order that are not zero, by the equation and then by rising indices of `slots`."""
        slots = list(self.slots)
        if not order:
            return {(i,): f for i, f in enumerate(self.slotted)}
        return self.once(
            ("derivatives", order),
            lambda: {
                (*key, j): derivative(entry, slots[j])
                for key, entry in self.derivatives(order - 1).items()
                for j in range(key[-1] if len(key) > 1 else 0, len(slots))
                if entry.has(slots[j])
            },
        )

    def higher_derivatives(self, order: int, x: Array, p: Array) -> Callable[..., Array]:
        """The multilinear form of this order at a constant history, on vectors over `slots`."""

        def derive() -> tuple[Array, Array, Compiled]:
            level = self.derivatives(order)
            spread = [(n, key[0], *js) for n, key in enumerate(level) for js in set(permutations(key[1:]))]
            index = np.array(sorted(spread), dtype=int).reshape(-1, order + 2).T
            return index[0], index[1:], self.compile([self.at_rest(entry) for entry in level.values()])

        source, (rows, *columns), entries = self.once(("form", order), derive)
        values = entries(x, p)[source]

        def form(*vectors: Array) -> Array:
            out = np.zeros(len(self.states), dtype=complex)
            weights = np.prod([v[c] for v, c in zip(vectors, columns)], axis=0)
            # Along a face it does not matter that x**1.5, say, has no second derivative across it.
            np.add.at(out, rows, np.where(weights == 0, 0, values) * weights)
            return out

        return form

    @cached_property
    def vanishing(self) -> Array:
        """Which states have a zero rate wherever they are zero. Setting them to zero gives the faces."""
        positive = {name: sp.Dummy(positive=True) for name in self.parameters}
        positive |= {name: sp.Dummy(nonnegative=True) for name in self.states}  # so that min(x, y) is 0 with x
        return np.array(
            [
                factor_out(f, x, self.at_least_one)[0] > 0 or (f != 0 and f.xreplace(positive | {x: sp.S.Zero}) == 0)
                for f, x in zip(self.instant, self.states)
            ]
        )

    @cached_property
    def reduced(self) -> tuple[sp.Expr, ...]:
        """The steady-state equations with each vanishing state divided out of its own."""
        factored = [factor_out(f, x, self.at_least_one) for f, x in zip(self.instant, self.states)]
        return tuple(
            rest / x if vanishes and not power else rest
            for (power, rest), x, vanishes in zip(factored, self.states, self.vanishing)
        )

    @cached_property
    def balance(self) -> Compiled:
        """For each reduced equation a row: its value, its magnitude, and its gradient."""
        gradients = jacobian(self.reduced, self.states)
        return self.compile([[g, magnitude(g), *row] for g, row in zip(self.reduced, gradients)])

    @cached_property
    def literals(self) -> list[float]:
        """The numbers written in the equations, which hint at the sizes of the states as parameters do."""
        return sorted({abs(float(number)) for number in sp.Tuple(*self.instant).atoms(sp.Number)})

    @cached_property
    def per_capita(self) -> tuple[sp.Expr | None, ...]:
        """x'/x for each state that factors out of its own equation, in `slots`; None for the others."""
        factored = [factor_out(f, x, self.at_least_one) for f, x in zip(self.slotted, self.states)]
        return tuple(x ** (k - 1) * rest if k else None for (k, rest), x in zip(factored, self.states))


@lru_cache(maxsize=64)
def _restored(*fields: Any) -> System:
    """A system out of a pickle. A worker that gets many copies of one derives and compiles it once."""
    return System(*fields)
