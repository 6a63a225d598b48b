"""Seeded models whose equilibria are known, and what a proof gets wrong about one. Python reads their text itself."""

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import product
from random import Random

import mpmath
import sympy as sp

import foodchain as fc
from random_expressions import PARAMETERS, SMOOTH, expression, python_function

MP = mpmath.mp.clone()
MP.dps = 900
STEP, NOTHING = MP.mpf("1e-400"), MP.mpf("1e-150")
FUNCTIONS = {name: getattr(MP, name) for name in SMOOTH if hasattr(MP, name)} | {"arctan": MP.atan, "pi": +MP.pi}
VALUES = {**PARAMETERS, "off": 0.0, "K1": 0.7, "K2": 4.1}
PLACES = ("0", "0.1", "0.3", "0.7", "1", "1.1", "2", "2.675", "0.123456789", "7.3", "41", "1e-4", "-0.3", "-1", "-2.2")
# Each has the sign of u - r, for any u and r.
CROSSINGS = (
    *["U - R"] * 5,
    "U^3 - R^3",
    "max(U - R, 3*(U - R))",
    "min(U, R + 1) - R",
    "U*abs(U) - R*abs(R)",
    "U/(1 + abs(U)) - R/(1 + abs(R))",
    "2^U - 2^R",
    "atan(U) - atan(R)",
    "(1 - 0.9^(1/31536000))*(U - R)",
    "2*(U - R) + sqrt((U - R)^2)",
)
# The same where r is positive and u is not negative.
POSITIVE_CROSSINGS = (
    "U/R - 1",
    "sqrt(U) - sqrt(R)",
    "U^1.5 - R^1.5",
    "log((1 + U)/(1 + R))",
    "U/(K1 + U) - R/(K1 + R)",
)
# Each has the sign of v.
RESPONSES = (
    *["V"] * 6,
    "tanh(V)",
    "V/(1 + V^2)",
    "min(V, 0.5)",
    "max(-1, min(V, K1, K2))",
    "max(V, -1/min(K1, K2))",
    "min(V, V/2)",
    "V + abs(V)/2",
    "V + off*W",
    "V + 0.1*W + 0.2*W - 0.3*W",
)
POSITIVES = (
    *["1"] * 4,
    "1e-9",
    "86400",
    "1/(1 + W^2)",
    "exp(-W^2/99)",
    "0.1 + max(0, 1 - W/min(K1, K2))",
    "max(0.2, 1/max(abs(W), 0.5))",
    "sqrt(1 + abs(W - 1))",
    "1 + min(W, 1)^2",
    "2 + sin(W)",
    "0.5 + (W^2)^0.75",
)


@dataclass
class Planted:
    """The `roots` are equilibria. If the list `is_whole`, the domain holds no other."""

    equations: dict[str, str]
    domain: dict[str, tuple[float, float]]
    roots: list[tuple[Fraction, ...]]
    is_whole: bool

    def model(self):
        used = set(re.findall(r"\w+", " ".join(self.equations.values())))
        return fc.define(self.equations, {k: v for k, v in VALUES.items() if k in used}, domain=self.domain)

    def rates(self, *point):
        """None where they have no real value."""
        space = FUNCTIONS | {name: MP.mpf(repr(value)) for name, value in VALUES.items()} | {"_": MP.mpf}
        space |= dict(zip(self.equations, point))
        texts = (
            re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", r"_('\g<0>')", f) for f in self.equations.values()
        )
        try:
            rates = [eval(text.replace("^", "**"), space) for text in texts]
        except (ArithmeticError, TypeError):
            return None
        return rates if all(isinstance(rate, MP.mpf) and MP.isfinite(rate) for rate in rates) else None

    def jacobians(self, point):
        """By differences forwards and backwards, where those can be taken. They differ at a kink."""
        here = MP.matrix(self.rates(*point))
        for h in (STEP, -STEP):
            moved = [self.rates(*(x + h * (i == j) for i, x in enumerate(point))) for j in range(len(point))]
            if None not in moved:
                yield MP.matrix([list((MP.matrix(rates) - here) / h) for rates in moved]).T


def filled(template, **parts):
    return re.sub(r"\b[URVW]\b", lambda match: f"({parts[match[0]]})", template)


def from_factors(random: Random) -> Planted:
    """Each rate vanishes just on some parallel planes, and perhaps on its own face. The roots are where those cross."""
    names = "xyz"[: random.choice([1, 1, 2, 2, 2, 3])]
    units = [Decimal(random.choice(["1"] * 6 + ["1e-7", "3e8", "0.07"])) for _ in names]
    scaled = [name if unit == 1 else f"({name}/{unit})" for name, unit in zip(names, units)]
    is_signed, has_faces, rates, planes = random.random() < 0.4, random.random() < 0.5, [], []
    for i, name in enumerate(names):
        weights = [random.choice(["0", "0", "0.3", "-0.4", "0.25"]) if j != i else "1" for j in range(len(names))]
        u = " + ".join(x if w == "1" else f"{w}*{x}" for w, x in zip(weights, scaled) if w != "0")
        places = list(map(Decimal, random.sample(PLACES, random.randint(1, 4 - len(names)))))
        if random.random() < 0.2:  # a close root, or a double one
            places.append(places[0] + Decimal(random.choice(["0", "1e-3", "1e-9", "1e-17"])))
        factors = []
        for r in places:
            is_positive = not is_signed and r > 0 and "-0.4" not in weights
            factors.append(filled(random.choice(CROSSINGS + POSITIVE_CROSSINGS * is_positive), U=u, R=r))
        powers = [random.choice([""] * 14 + ["^2", "^3"]) for _ in factors]
        v = "*".join(f"({factor}){power}" for factor, power in zip(factors, powers))
        parts = [filled(random.choice(forms), V=v, W=random.choice(scaled)) for forms in (RESPONSES, POSITIVES)]
        own = random.choice([f"{name}*", f"{name}*", f"{name}^2*", f"min({name}, 1)*", ""]) if has_faces else ""
        rates.append(f"{random.choice(['', '-', '-'])}{own}({parts[0]})*({parts[1]})")
        planes.append([[*weights, str(r)] for r in places] + [[*(int(x == name) for x in names), 0]] * bool(own))
    if len(names) > 1 and not has_faces and random.random() < 0.6:  # so that there are foci too
        rates[:2] = f"{rates[0]} - 2*({rates[1]})", f"{rates[1]} + 1.5*({rates[0]})"
    roots = set()
    for rows in product(*planes):
        matrix = sp.Matrix(rows).applyfunc(lambda entry: sp.Rational(str(entry)))
        solution = matrix[:, :-1].solve(matrix[:, -1])
        roots.add(tuple(Fraction(x.p, x.q) * Fraction(unit) for x, unit in zip(solution, units)))
    lows, highs = (["-inf", "-9", "-1"] if is_signed else ["0"]), ["inf", "inf", "50", "2", "1.1"]
    sides = [[Decimal(random.choice(ends)) * unit for ends in (lows, highs)] for unit in units]
    inside = [root for root in sorted(roots) if all(low <= x <= high for x, (low, high) in zip(root, sides))]
    domain = {name: (float(low), float(high)) for name, (low, high) in zip(names, sides)}
    return Planted(dict(zip(names, rates)), domain, inside, True)


def from_expressions(random: Random) -> Planted:
    """Any expressions without a jump, each less its own value at one point."""
    names = "xy"[: random.choice([1, 1, 2])]
    while True:
        root = {name: random.choice([place for place in PLACES if abs(float(place)) < 3]) for name in names}
        equations = {}
        for name in names:
            text = f"{expression(random, random.choice([2, 3]), (*names, *names, *PARAMETERS))} - 0.37*{name}"
            there = re.sub(r"\b[xy]\b", lambda match, root=root: f"({root[match[0]]})", text)
            equations[name] = f"{text} - ({there})"
        planted = Planted(equations, dict.fromkeys(names, (-3, 3)), [tuple(map(Fraction, root.values()))], False)
        if not re.search("step|sign|mod", str(equations)) and _is_tame(planted):
            return planted


def _is_tame(planted):
    """Whether each part has an ordinary real value at the root, so that nothing complex has cancelled."""
    values = dict(zip(planted.equations, map(float, planted.roots[0]))) | PARAMETERS
    return all(python_function(text)(**values) is not None for text in planted.equations.values())


def planted_model(seed: int) -> Planted:
    return (from_factors if seed % 3 else from_expressions)(Random(seed))


def holds(box, root):
    """An end is read as the decimal that it prints as."""
    return all(
        Decimal(repr(float(low))) <= x <= Decimal(repr(float(high))) for (low, high), x in zip(box.values(), root)
    )


def untruths(planted: Planted, proof) -> list[str]:
    """All that is false in a proof."""
    enclosed, faults = [point for point in proof.equilibria if point.enclosure], []
    for root in planted.roots:
        if not any(holds(box, root) for box in (*proof.unresolved, *(point.enclosure for point in enclosed))):
            faults.append(f"{root} is excluded")
    if planted.is_whole and proof.complete and len(enclosed) != len(planted.roots):
        faults.append(f"{len(enclosed)} equilibria for {len(planted.roots)}")
    for point in enclosed:
        known = [root for root in planted.roots if holds(point.enclosure, root)]
        roots = [[MP.mpf(x.numerator) / x.denominator for x in root] for root in known]
        if not roots and not planted.is_whole:
            roots = _roots_beside(planted, point)
        if not roots:
            faults.append(f"there is no equilibrium in {point.enclosure}")
        elif point.proved and point.stable is not None and not any(_is(point.stable, planted, x) for x in roots):
            faults.append(f"stable is not {point.stable} at {point.state}")
    return faults


def _roots_beside(planted, point):
    """By Newton's method, from the middle of an enclosure."""
    x = MP.matrix([MP.mpf(repr(value)) for value in point.state.values()])
    for _ in range(8):
        if (rates := planted.rates(*x)) is None:
            return []
        if MP.norm(MP.matrix(rates)) < STEP**2:
            break
        x -= MP.lu_solve(next(planted.jacobians(list(x))), MP.matrix(rates))
    is_inside = all(low - NOTHING <= entry <= high + NOTHING for entry, (low, high) in zip(x, point.enclosure.values()))
    return [list(x)] if is_inside and MP.norm(MP.matrix(rates)) < NOTHING else []


def _is(stable, planted, root):
    """Whether the linearisation on each side decides so."""
    spectra = [MP.eig(m, right=False) if m.rows > 1 else [m[0]] for m in planted.jacobians(root)]
    growths = [max(s.real for s in spectrum) for spectrum in spectra]
    return all(growth < -NOTHING if stable else growth > NOTHING for growth in growths)
