"""All the equilibria of a model: the roots on each face of its domain, and which of them lie in it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import combinations

import sympy as sp

from foodchain.budgets import LATE, is_spent, share
from foodchain.errors import ComputationError
from foodchain.model.algebra import as_typed, factor_out
from foodchain.model.model import Model
from foodchain.model.parser import symbol
from foodchain.proofs.boxes import Search
from foodchain.proofs.intervals import (
    IV,
    Box,
    Interval,
    Undefined,
    Values,
    around,
    common,
    enclose_all,
    exact,
    hull,
    may_vanish,
    middle,
)  # fmt: skip
from foodchain.proofs.krawczyk import Equations, Root, enclosed_root, is_inside
from foodchain.tolerances import LAST_BITS

ON_THE_EDGE = "a root lies within rounding of the domain's edge, or of where the equations are undefined"
_FEW_BOXES, _MOST_BOXES = 150, 20_000


def surely(number: float) -> Interval:
    """An interval that holds the number that a float stands for."""
    return (
        exact(number) if math.isinf(number) or as_typed(number) is not None else around(number, LAST_BITS * abs(number))
    )


def exact_model(model: Model, varied: Collection[str] | None = None) -> tuple[Model, dict[str, Interval]]:
    """The model with no floats in its equations, and its parameters as intervals.

    Values are written in, as fractions, so that algebra can use them. If some are `varied`, only exponents are.
    """
    system, whole = model.system, sp.Tuple(*model.system.equations)
    exponents = {name for power in whole.atoms(sp.Pow) for name in power.exp.free_symbols}
    exponents |= {name for call in whole.atoms(sp.exp) if call.has(sp.log) for name in call.free_symbols}
    floats = {number: symbol(f"number {k}") for k, number in enumerate(sorted(whole.atoms(sp.Float)))}
    written = dict(floats)
    for name, value in zip(system.parameters, map(as_typed, model.parameters.values())):
        # SymPy would work a root such as 12^(123456789/10^9) out exactly.
        if value is not None and (max(value.q, abs(value)) <= 100 if name in exponents else varied is None):
            written |= {} if name.name in (varied or ()) else {name: value}
    values = {name: surely(value) for name, value in model.parameters.items()}
    values |= {name.name: around(float(number), 10 * LAST_BITS * abs(float(number))) for number, name in floats.items()}
    if written:
        equations = tuple(equation.xreplace(written) for equation in system.equations)
        system = replace(
            system,
            parameters=(*system.parameters, *floats.values()),
            equations=equations,
            at_least_one=frozenset(),
            _variants={},
            _derived={},
        )
    numbers = {name.name: float(number) for number, name in floats.items()}
    return replace(model, system=system, parameters={**model.parameters, **numbers}), values


@dataclass
class Census:
    """Boxes that each hold exactly one equilibrium. There is no other in `box`, unless in one that is left `open`.

    Unless `box` `is_whole` domain, nothing is known beyond it.
    """

    box: dict[str, tuple[float, float]]
    is_whole: bool = True
    found: list[Box] = field(default_factory=list)
    open: list[tuple[Box, str]] = field(default_factory=list)


class Face:
    """Where some populations are absent, and the others that could be are not."""

    def __init__(self, model: Model, values: Values, absent: Collection[sp.Symbol], walls: Collection[sp.Symbol]):
        system, zeros = model.system, dict.fromkeys(absent, sp.S.Zero)
        self.model, self.values = model, {**values, **{x.name: exact(0) for x in absent}}
        self.present, self.nonzero = [x for x in system.states if x not in zeros], [x for x in walls if x not in zeros]
        rates = [f.xreplace(zeros) for x, f in zip(system.states, system.instant) if x not in zeros]
        for x in self.nonzero:
            rates = [factor_out(f, x, system.at_least_one)[1] for f in rates]
        self.equations = Equations(rates, self.present, self.values)
        self.domain = [hull(map(surely, model.domain[x.name])) for x in self.present]
        self.search = Search(self.equations, self.domain, self.nonzero)

    def embedded(self, box: Box) -> Box:
        """With a side for each state."""
        return list(map(self.equations.named(box).__getitem__, self.model.states))

    def admitted(self, root: Root) -> Box | None:
        """The equilibrium, or None if the root lies off this face. It is an error if that cannot be told."""
        box, on_edge = root.box, self._edges_met(root.box)
        if any(common(side, allowed) is None for side, allowed in zip(box, self.domain)):
            return None
        if on_edge:
            box, pins = self._pinned(root, on_edge)
            if any(pins.get(x) == 0 for x in self.nonzero):
                return None
            if any(pins.get(x) != edge for x, edge in on_edge.items()):
                raise ComputationError(ON_THE_EDGE)
        try:
            rates = enclose_all(self.model.system.instant, self.equations.named(box))
        except Undefined:
            return None
        if not all(map(may_vanish, rates)):
            raise ComputationError(ON_THE_EDGE)
        return self.embedded(box)

    def _edges_met(self, box: Box) -> dict[sp.Symbol, sp.Rational]:
        met = {}
        for x, side in zip(self.present, box):
            for edge in (*self.model.domain[x.name], *[0.0] * (x in self.nonzero)):
                if common(side, surely(edge)) is not None:
                    met[x] = as_typed(edge)
        if any(edge is None for edge in met.values()):
            raise ComputationError(ON_THE_EDGE)
        return met

    def _pinned(self, root: Root, on_edge: dict[sp.Symbol, sp.Rational]) -> tuple[Box, dict[sp.Symbol, sp.Rational]]:
        """Intervals cannot put a root on an edge. But if algebra finds one there, in its region, it is that root."""
        plain: dict[sp.Symbol, sp.Rational] = {}
        for x, side in zip(self.present, root.box):
            fraction = sp.Rational(float(middle(side))).limit_denominator(10**4)
            plain |= {x: fraction} if common(side, IV.mpf(fraction.p) / fraction.q) is not None else {}
        for pins in (on_edge, plain | on_edge):
            left = [g for f in self.equations.expressions if (g := sp.expand_mul(f.xreplace(pins))) != 0]
            guess = {x: middle(side) for x, side in zip(self.present, root.box) if x not in pins}
            if len(left) == len(guess):
                known = {x.name: IV.mpf(pin.p) / pin.q for x, pin in pins.items()}
                solution = enclosed_root(left, guess, self.values | known)
                if is_inside(box := [solution[x.name] for x in self.present], root.region):
                    return box, pins
        raise ComputationError(ON_THE_EDGE)


def walls_of(model: Model) -> list[sp.Symbol]:
    """The states that can be zero, and whose rate is then zero."""
    system = model.system
    return [
        x
        for x, f, (low, high) in zip(system.states, system.instant, model.bounds.T)
        if low <= 0 <= high
        and (factor_out(f, x, system.at_least_one)[0] or (f.has(x) and f.xreplace({x: sp.S.Zero}) == 0))
    ]


def all_equilibria(
    model: Model, reach: float, hopeless: Collection[Collection[str]] = (), only: Collection[str] | None = None
) -> Census:
    """Those in the domain, or if they cannot be bounded, those within `reach` of zero or of the domain's end.

    Little time is spent on the faces, named by their absent states, that are thought `hopeless`. With `only`, just
    the face without those states is looked at.
    """
    model, values = exact_model(model)
    walls, census = walls_of(model), Census(dict(model.domain))
    near = {
        name: (low if low > -math.inf else min(high, 0) - reach, high if high < math.inf else max(low, 0) + reach)
        for name, (low, high) in model.domain.items()
    }

    def face_of(absent: Collection[str]) -> tuple[str, ...]:
        return tuple(x.name for x in walls if x.name in absent)

    every = [chosen for count in range(len(walls), -1, -1) for chosen in combinations(face_of(model.states), count)]
    faces = every if only is None else [face_of(only)]
    for absent in faces:
        start = [exact(0) if name in absent else hull(map(surely, sides)) for name, sides in near.items()]
        with share(1 if absent == faces[-1] else 0.5):
            face = None if is_spent() else Face(model, values, list(map(symbol, absent)), walls)
            if face is None or (boxes := face.search.bounded()) is None:
                boxes = [[side for name, side in zip(near, start) if name not in absent]]
                census.box, census.is_whole = near, near == model.domain
            if face is None:
                census.open.append((start, LATE))
                continue
            cover = face.search.cover(boxes, _FEW_BOXES if absent in map(face_of, hopeless) else _MOST_BOXES)
        census.open += [(face.embedded(box), why) for box, why in cover.open]
        for root in cover.roots:
            try:
                census.found += [box] if (box := face.admitted(root)) else []
            except ComputationError:
                census.open.append((face.embedded(root.box), ON_THE_EDGE))
    return census
