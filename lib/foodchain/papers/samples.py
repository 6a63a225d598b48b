"""The values that a claim is checked on: one set, or seeded draws from a region, all evaluated at once."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from foodchain.errors import ComputationError, InputError, located, unknown
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.papers.claims import Paper, inherited
from foodchain.papers.expressions import COMPARISONS, DIGITS, Language, evaluate
from foodchain.papers.points import find_point

EDGE = 1e-3


class Samples:
    """Each name as an array over the samples, computed when first asked for.

    `draws` gives a name a value or two bounds, which may depend on other names. Other parameters keep their values.
    """

    def __init__(self, paper: Paper, model: Model, draws: Mapping[str, Any], size: int = 1, seed: str = "") -> None:
        self.paper, self.model, self.draws, self.size, self.seed = paper, model, draws, size, seed
        self.language = paper.cache.setdefault(model.system, Language(model, paper.definitions))
        self.known: dict[str, Array] = {}
        self.points: dict[str, Mapping[str, Array]] = {}
        self.polished: dict[tuple[str, int], dict[str, Array]] = {}
        self.open: set[str] = set()

    @classmethod
    def of(cls, paper: Paper, model: Model, region: str | None = None) -> "Samples":
        """A named region, or else the model's own values. Claims share it, and so its points."""
        key = (model.system, model.values.tobytes(), region)
        if key not in paper.cache:
            if region is not None and region not in paper.regions:
                raise unknown("region", region, paper.regions)
            draws = inherited(paper.regions[region], paper.regions) if region else {"samples": 1}
            size = draws.pop("samples", 200)
            if not isinstance(size, int) or not 1 <= size <= 100_000:
                raise InputError(f"region {region} has samples = {size!r}. Give a whole number from 1 to 100000.")
            paper.cache[key] = cls(paper, model, draws, size, region or "")
        return paper.cache[key]

    def one(self, index: int) -> "Samples":
        """One sample by itself, where equilibria come from the full search."""
        return Samples(self.paper, self.model, {name: float(self[name][index]) for name in self.draws})

    def __getitem__(self, name: str) -> Array:
        if name not in self.known:
            if name in self.open:
                raise InputError(f"the value of {name} depends on itself. Break the circle.")
            self.open.add(name)
            try:
                self.known[name] = np.broadcast_to(self._find(name), self.size)
            finally:
                self.open.remove(name)
        return self.known[name]

    def _find(self, name: str) -> Any:
        if name in self.draws:
            return self._draw(name)
        constants = {"i": 1j, "n_parameters": len(self.model.parameters), **self.model.parameters}
        if name in constants:
            return constants[name]
        point, _, quantity = name.partition("_")
        if point not in self.paper.points:
            known = [*constants, *self.draws, *self.paper.definitions, *(f"{p}_…" for p in self.paper.points)]
            raise unknown("name", name, known, "A state needs at = a point, or a range in the region.")
        if point not in self.points:
            with located(f"[points] {point}"):
                self.points[point] = find_point(self, inherited(self.paper.points[point], self.paper.points))
        if quantity not in self.points[point]:
            raise unknown(f"quantity of {point}", quantity, self.points[point])
        return self.points[point][quantity]

    def _draw(self, name: str) -> Array:
        """Evenly between the bounds, in the logarithm if both are positive. One in five lies close to a bound."""
        ends = self.draws[name]
        if not isinstance(ends, list):
            return self.value(ends)
        if len(ends) != 2:
            raise InputError(f"{name} = {ends} is not a range. Give its two ends.")
        low, high = map(self.value, ends)
        share, kind = np.random.default_rng(zlib.crc32(f"{self.seed} {name}".encode())).random((2, self.size))
        near = EDGE * 30**share
        share = np.select([kind < 0.1, kind > 0.9], [near, 1 - near], EDGE + (1 - 2 * EDGE) * share)
        with np.errstate(all="ignore"):
            drawn = np.where(low > 0, low * (high / low) ** share, low + (high - low) * share)
        return np.where(low < high, drawn, np.nan)

    def lookup(self, at: str | None) -> Callable[[str], Array]:
        """Values by name, with the states at the point `at`."""
        return lambda name: self[f"{at}_{name}" if at and name in self.model.states else name]

    def value(self, text: Any, at: str | None = None) -> Array:
        """An expression, or a number as it is."""
        number = isinstance(text, int | float)
        return np.broadcast_to(float(text) if number else evaluate(self.language(text), self.lookup(at)), self.size)

    def true(self, chains: Any, at: str | None = None) -> Array:
        """Where every relation holds. Sides are equal within a part in a million, and NaN satisfies nothing."""
        result = np.ones(self.size, dtype=bool)
        for left, sign, right in self.language.relations(chains):
            a, b = (evaluate(side, self.lookup(at)) for side in (left, right))
            gap, allowed = np.abs(a - b), 1e-6 * np.abs(b) + 1e-10
            result &= gap <= allowed if sign == "=" else gap > allowed if sign == "!=" else COMPARISONS[sign](a, b)
        return result

    def meeting(self, given: Any, at: str | None) -> Array:
        """The indices of the samples that lie in the region, meet the hypotheses and have the point `at`."""
        values = [self[name] for name in self.draws] + ([self[f"{at}_{self.model.states[0]}"]] if at else [])
        return np.flatnonzero(np.isfinite(np.reshape(values, (-1, self.size))).all(axis=0) & self.true(given, at))

    def identical(self, chains: Any, at: str | None, index: int) -> bool:
        """Whether every equation holds at one sample to half of DIGITS digits."""

        def value(name: str) -> Array:
            point, _, quantity = (f"{at}_{name}" if at and name in self.model.states else name).partition("_")
            if point not in self.paper.points:
                return self._precise(name, index)
            if quantity not in self.model.states or self.paper.points[point].keys() - {"index"} != {"without"}:
                raise InputError(f'{name} is known in double precision only. Use check = "region".')
            return self._polished(point, index)[quantity]

        with mpmath.workdps(DIGITS):
            for left, sign, right in self.language.relations(chains):
                if sign != "=":
                    raise InputError(f'a formula is an equation. For {sign} use check = "region".')
                a, b = (evaluate(side, value, precise=True).item() for side in (left, right))
                if not abs(a - b) <= 10 ** (-DIGITS / 2) * max(abs(b), 1):
                    return False
        return True

    def _precise(self, name: str, index: int) -> Array:
        if isinstance(self.draws.get(name), str):  # a value given by a formula is as exact as the formula
            return evaluate(self.language(self.draws[name]), lambda other: self._precise(other, index), precise=True)
        return np.array(mpmath.mpmathify(self[name][index].item()), dtype=object)

    def _polished(self, point: str, index: int) -> dict[str, Array]:
        """An equilibrium to DIGITS digits: Newton's steps in double precision on exact residuals."""
        if (point, index) not in self.polished:
            model = self.model
            values = {name: self._precise(name, index) for name in model.parameters}
            state = {name: self._precise(f"{point}_{name}", index) for name in model.states}
            x, p = (np.array([float(v) for v in table.values()]) for table in (state, values))
            free = np.flatnonzero(x)
            inverse = np.linalg.pinv(model.system.balance(x, p)[:, 2:][np.ix_(free, free)])
            for _ in range(12):
                rates = [evaluate(model.system.reduced[k], (values | state).__getitem__, True).item() for k in free]
                if all(abs(rate) < 10 ** (10 - DIGITS) for rate in rates):
                    break
                for k, step in zip(free, inverse @ np.array(rates, dtype=float)):
                    state[model.states[k]] = np.array(state[model.states[k]].item() - float(step), dtype=object)
            else:
                raise ComputationError(f"{point} cannot be refined to {DIGITS} digits. Keep away from its folds.")
            self.polished[point, index] = state
        return self.polished[point, index]

    def mentioned(self, chains: Any, at: str | None) -> list[str]:
        """The quantities of points that these relations use."""
        sides = [side for left, _, right in self.language.relations(chains) for side in (left, right)]
        names = sorted(name.name for name in sp.Tuple(*sides).free_symbols)
        names = [f"{at}_{name}" if at and name in self.model.states else name for name in names]
        return [name for name in names if name.partition("_")[0] in self.paper.points]
