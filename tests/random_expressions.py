"""Seeded expressions over the whole grammar, and what Python itself makes of their text."""

import math
import re
from random import Random

import mpmath

MP = mpmath.mp.clone()
MP.dps = 80
STATES, PARAMETERS = ("x", "y"), {"a": 1.5, "b": -0.7, "n": 2.0}
NUMBERS = ("0", "1", "2", "3", "0.5", ".25", "1.7", "1e-1", "2.5E0", "pi")
EXPONENTS = ("2", "3", "-1", "-2", "0.5", "1.5", "(1/2)", "(1/3)", "-0.5", "0.123", "n", "a", "0", "1")
SMOOTH = ("exp", "log", "ln", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "arctan")


def expression(random: Random, depth: int, names=(*STATES, *STATES, *PARAMETERS)) -> str:
    """Brackets are often left out, so that precedence is tested too."""

    def part(bracketed=0.6):
        text = expression(random, depth - random.choice([1, 1, 2]), names)
        return f"({text})" if random.random() < bracketed else text

    if depth <= 0:
        return random.choice(names if random.random() < 0.75 else NUMBERS)
    forms = (
        (5, lambda: f"{part()} {random.choice('+-')} {part()}"),
        (5, lambda: f"{part()}{random.choice('*/')}{part()}"),
        (1, lambda: f"-{part()}"),
        (2.5, lambda: f"{part(1)}{random.choice(['^', '**'])}{random.choice(EXPONENTS)}"),
        (0.5, lambda: f"({part(1)}^2 + 0.5)^{part(1)}"),
        (4, lambda: f"{random.choice(['min', 'max'])}({', '.join(part(0) for _ in range(random.choice([2, 2, 3])))})"),
        (1.5, lambda: f"abs({part(0)})"),
        (1, lambda: random.choice(["sqrt({}^2)", "({}^2)^0.5", "({}^2)^1.5", "({}^4)^(1/4)"]).format(part(1))),
        (3, lambda: f"{random.choice(SMOOTH)}({part(0)})"),
        (0.5, lambda: f"{random.choice(['step', 'sign'])}({part(0)})"),
        (0.3, lambda: f"mod({part(0)}, {part(0)})"),
    )
    weights, makers = zip(*forms)
    return random.choices(makers, weights)[0]()


def _functions(library):
    same = {name: getattr(library, name) for name in SMOOTH if hasattr(library, name)}
    return same | {
        "ln": library.log,
        "arctan": library.atan,
        "pi": +library.pi,
        "step": lambda v: 1 if v >= 0 else 0,
        "sign": lambda v: 1 if v > 0 else -1 if v < 0 else 0,
        "mod": lambda v, divisor: v % divisor,
    }


class _Real:
    """A number whose powers and functions may not leave the real line, or the range that floats hold with ease."""

    def __init__(self, value):
        if isinstance(value, complex | MP.mpc) or not (value == 0 or 1e-12 < abs(value) < 1e6):
            raise ValueError("no ordinary real number")
        self.value = value

    def __neg__(self):
        return _Real(-self.value)

    def __pos__(self):
        return self


for _name in ("add", "sub", "mul", "truediv", "pow"):
    setattr(_Real, f"__{_name}__", lambda a, b, name=_name: _Real(getattr(a.value, f"__{name}__")(b.value)))


def python_function(text: str, precise: bool = False):
    """The text as Python reads it, in floats or in mpmath: a function of the names' values, None where undefined."""
    number = MP.mpf if precise else float
    source = re.sub(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", r"_('\g<0>')", text).replace("^", "**")
    code, functions = compile(source, "<expression>", "eval"), _functions(MP if precise else math)
    space = {"_": lambda digits: _Real(number(digits)), "pi": _Real(functions.pop("pi"))}
    for name, function in (functions | {"min": min, "max": max, "abs": abs}).items():
        space[name] = lambda *items, function=function: _Real(number(0) + function(*(item.value for item in items)))

    def value(**values):
        try:
            return eval(code, space, {name: _Real(number(value)) for name, value in values.items()}).value
        except (ValueError, ArithmeticError):
            return None

    return value


def exact_derivatives(text: str, x: float, y: float):
    """The value, its derivatives by x and y, and the mixed one, from differences in mpmath.

    None where it is undefined, beside a kink or a jump, or where Python's floats lose digits.
    """
    precise, rough = python_function(text, precise=True), python_function(text)(x=x, y=y, **PARAMETERS)
    typed = {name: repr(value) for name, value in PARAMETERS.items()}

    def differences(h):
        around = [[precise(x=MP.mpf(x) + i * h, y=MP.mpf(y) + j * h, **typed) for j in (-1, 0, 1)] for i in (-1, 0, 1)]
        if any(value is None for row in around for value in row):
            return None
        by_x, by_y = (around[2][1] - around[0][1]) / (2 * h), (around[1][2] - around[1][0]) / (2 * h)
        mixed = (around[2][2] - around[2][0] - around[0][2] + around[0][0]) / (4 * h * h)
        return [float(entry) for entry in (around[1][1], by_x, by_y, mixed)]

    fine, coarse = differences(MP.mpf("1e-20")), differences(MP.mpf("1e-7"))
    if rough is None or fine is None or coarse is None or abs(rough - fine[0]) > 1e-13 * (1 + abs(fine[0])):
        return None
    is_smooth = all(abs(a - b) <= 1e-7 * (1 + abs(a)) and abs(a) < 1e6 for a, b in zip(fine, coarse))
    return fine if is_smooth else None
