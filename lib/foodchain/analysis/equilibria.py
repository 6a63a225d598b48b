"""Every equilibrium of a model, classified."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foodchain.analysis.linear import Linearisation
from foodchain.analysis.roots import steady_states
from foodchain.analysis.stability import RouthHurwitz, classify, is_stable, resolved_roots, routh_hurwitz
from foodchain.budgets import by_default
from foodchain.errors import InputError
from foodchain.model.algebra import Array
from foodchain.model.model import Model, State
from foodchain.tables import Table, Tabular


@dataclass(frozen=True, repr=False)
class Equilibrium(Tabular):
    """A steady state. With delay, `eigenvalues` are the rightmost characteristic roots.

    `stable` is None where linearisation does not decide. `absent` names the populations at zero.
    From `prove`, it has an `enclosure` that holds no other, and is `proved` if what `stable` says is proved too.
    """

    state: dict[str, float]
    eigenvalues: tuple[complex, ...]
    stable: bool | None
    kind: str
    absent: tuple[str, ...]
    isolated: bool
    model: Model = field(compare=False)
    proved: bool = False
    enclosure: dict[str, tuple[float, float]] | None = None

    @property
    def vector(self) -> Array:
        """The state as an array."""
        return np.array(list(self.state.values()))

    @property
    def routh_hurwitz(self) -> RouthHurwitz:
        """The Routh–Hurwitz test, which applies to the model without its delays."""
        roots = resolved_roots(self.model.without_delay(), self.vector)
        if not len(roots):
            raise InputError("the equations are not differentiable here, so there is no polynomial to test.")
        return routh_hurwitz(roots)

    def table(self) -> Table:
        return Equilibria((self,)).table()


@dataclass(frozen=True, repr=False)
class Equilibria(Tabular, Sequence[Equilibrium]):
    """A sequence of equilibria, from the fewest populations present to the most. `notes` say what is left out."""

    points: tuple[Equilibrium, ...]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.points)

    @property
    def interior(self) -> "Equilibria":
        """Those at which every population is present."""
        return self.without()

    @property
    def main(self) -> Equilibrium | None:
        """The one with the most populations present, and stable if there is a choice."""
        return max(self, key=lambda point: (-len(point.absent), bool(point.stable)), default=None)

    def without(self, *states: str) -> "Equilibria":
        """Those on the face where just these populations are absent."""
        return Equilibria(tuple(point for point in self if set(point.absent) == set(states)))

    def table(self) -> Table:
        if not self.points:
            return Table((), (), " ".join(["No equilibrium was found.", *self.notes]))
        delayed = self.points[0].model.delays.any()
        rows = [
            (*e.state.values(), e.kind + ("" if e.isolated else " *"), e.eigenvalues[: 3 if delayed else None])
            for e in self
        ]
        continuum = [] if all(e.isolated for e in self) else ["* One point of a continuum of equilibria."]
        note = " ".join([*continuum, *self.notes])
        return Table((*self.points[0].state, "kind", "rightmost roots" if delayed else "eigenvalues"), rows, note)


@by_default(120)
def equilibria(model: Model, effort: float = 1) -> Equilibria:
    """All equilibria found in the domain, on every face. `effort` multiplies the number of starts."""
    if not 1 <= effort <= 1000:
        raise InputError(f"effort is {effort}. Give a number from 1 to 1000.")
    notes: list[str] = []
    points = tuple(classified(model, x, isolated) for x, isolated in steady_states(model, effort, notes))
    if not points:
        domain = ", ".join(f"{low:g} ≤ {name} ≤ {high:g}" for name, (low, high) in model.domain.items())
        notes.append(f"The search covered {domain}.")
    return Equilibria(points, tuple(notes))


def classified(model: Model, x: Array, isolated: bool = True) -> Equilibrium:
    """The Equilibrium at a known root x."""
    roots = resolved_roots(model, x)
    kind = classify(roots, bool(Linearisation.at(model, x).delayed.any()))
    absent = tuple(name for name, value in zip(model.states, x) if value == 0 and model.domain[name][0] == 0)
    return Equilibrium(model.named(x), tuple(roots.tolist()), is_stable(roots), kind, absent, isolated, model)


def chosen_state(model: Model, at: Equilibrium | State | None) -> Array:
    """The equilibrium that an analysis is about: the one given, or else the only one it could be."""
    if at is None:
        found = equilibria(model)
        candidates = found.interior or (found if len(found) == 1 else found.interior)
        if len(candidates) != 1:
            raise InputError(
                f"the model has {len(candidates)} interior equilibria at these values. "
                "Choose one of fc.equilibria(model) and pass it as at=."
            )
        return candidates[0].vector
    x = at.vector if isinstance(at, Equilibrium) else model.vector(at)
    rows = model.system.balance(x, model.values)[~(model.system.vanishing & (x == 0))]
    if not (np.abs(rows[:, 0]) <= 1e-8 * (rows[:, 1] + np.abs(rows[:, 2:]) @ np.abs(x))).all():
        raise InputError("at= is not an equilibrium at these values. Choose one of fc.equilibria(model).")
    return x
