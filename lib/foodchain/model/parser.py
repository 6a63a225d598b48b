"""From a syntax tree to SymPy."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from foodchain.errors import InputError, quoted
from foodchain.model.kinks import Max, largest, with_kinks_shown
from foodchain.model.spelling import plain
from foodchain.model.switches import TIME, mod, step, symbols_in
from foodchain.model.syntax import MAX_NESTING, split, syntax_tree
from foodchain.reference import tree

MAX_TERMS = 20_000
MAX_EXPONENT = 1_000
_DIGITS = 60  # of a constant that cannot be kept exact, so that sums of such constants can cancel and lose nothing

Functions = Mapping[str, Callable[..., sp.Expr]]


def _exp(argument: sp.Expr) -> sp.Expr:
    # SymPy turns exp(n*log(9)) into the exact integer 9**n, however large.
    return sp.exp(sp.nfloat(argument, _DIGITS) if argument.has(sp.log) else argument)


def _kinked(function: str, items: list[sp.Expr], compact: list[sp.Expr]) -> sp.Expr:
    """abs, min or max."""
    if function == "abs":
        return largest([items[0], -items[0]], [compact[0], -compact[0]])
    if function == "min":
        return -largest([-item for item in items], [-item for item in compact])
    return largest(items, compact)


FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in ("log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "exp": _exp,
    "ln": sp.log,
    "log10": lambda a: sp.log(a) / sp.log(10),
    "atan": sp.atan,
    "arctan": sp.atan,
    "abs": lambda a: _kinked("abs", [a], [a]),
    "max": lambda *items: _kinked("max", [*items], [*items]),
    "min": lambda *items: _kinked("min", [*items], [*items]),
    "step": step,
    "sign": sp.sign,
    "mod": mod,
}
_COMPACT_KINKS: Functions = {
    "abs": lambda a: Max(a, -a),
    "max": Max,
    "min": lambda *items: -Max(*(-item for item in items)),
}


def symbol(name: str) -> sp.Symbol:
    """The symbol for a user's name. E, I, beta and lambda are symbols like any other."""
    return sp.Symbol(name, real=True)


def parse(
    source: object, names: Mapping[str, sp.Expr], delayable: Collection[str] = (), functions: Functions = FUNCTIONS
) -> sp.Expr:
    """The expression in `source`, over `names`. States in `delayable` may be written y(t - tau)."""
    return to_sympy(read(source, names, delayable, functions), names, delayable, functions)


def read(
    source: object, names: Mapping[str, sp.Expr], delayable: Collection[str] = (), functions: Functions = FUNCTIONS
) -> tree.Node:
    """The first half of `parse`: the syntax tree."""
    return syntax_tree(tokens(source), names, delayable, functions, t_is_time=names.get("t") is TIME)


def to_sympy(
    node: tree.Node,
    names: Mapping[str, sp.Expr],
    delayable: Collection[str] = (),
    functions: Functions = FUNCTIONS,
    definitions: Mapping[str, tree.Node] | None = None,
) -> sp.Expr:
    """The second half. Where names are `definitions`, their trees keep one kink inside another short."""
    return _Translation(names, delayable, functions, definitions or {}).written(node)


def parse_number(value: object) -> float:
    """A finite number, given as one or as text such as "1e-3" or "3/10"."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not abs(value) <= 1e308:  # type: ignore[operator]
            raise InputError("the value is not a finite number. Give one such as 0.3.")
        return float(value)
    try:
        return float(parse(value, {}))
    except InputError as error:
        reason = "" if re.search("unknown name|not an expression| is missing", str(error)) else f" ({error})"
        raise InputError(
            f'{quoted(value)} is not a finite number{reason}. Give one such as 0.3, 1e-3 or "3/10".'
        ) from None


def parse_condition(source: str, names: Mapping[str, sp.Expr]) -> sp.Basic:
    """A chain of inequalities such as "mu < H < r"."""
    parts = re.split(r"(<=|>=|<|>)", plain(str(source)))
    if len(parts) < 3:
        raise InputError(f"{quoted(source)} is not an inequality. Write one such as 'mu < H'.")
    sides = [parse(part, names) for part in parts[::2]]
    return sp.And(*(sp.Rel(a, b, sign) for a, sign, b in zip(sides, parts[1::2], sides[1:])))


def tokens(source: object) -> list[str]:
    """The numbers, names and signs of an expression given as text, as a number or in SymPy."""
    if isinstance(source, sp.Expr):
        as_typed = {number: sp.Symbol(f"({float(number)!r})") for number in source.atoms(sp.Float)}
        source = str(source.xreplace(as_typed | {sp.E: sp.Symbol("exp(1)")}))
        source = re.sub(r"\b(Abs|Max|Min|Mod)\(", lambda call: call[0].lower(), source).replace("Heaviside(", "step(")
    elif isinstance(source, numbers.Real) and not isinstance(source, bool):
        source = repr(parse_number(source)).removesuffix(".0")
    if not isinstance(source, str):
        raise InputError(f'{quoted(source)} is not an expression. Write it in quotes, such as "r*x".')
    return split(source)


class _Translation:
    """A tree in SymPy. Its `compact` form has Max for each kink, and stands in the conditions of a kink around it."""

    def __init__(
        self,
        names: Mapping[str, sp.Expr],
        delayable: Collection[str],
        functions: Functions,
        definitions: Mapping[str, tree.Node],
    ) -> None:
        self.names, self.delayable, self.functions, self.definitions = names, delayable, functions, definitions
        self.compact_definitions: dict[str, sp.Expr] = {}

    def written(self, node: tree.Node, compact: bool = False) -> sp.Expr:
        match node:
            case tree.Name(name):
                return self.compact_definition(name) if compact and name in self.definitions else self.names[name]
            case tree.Number(text):
                return _number(text)
            case tree.Product(first, others):
                factors = [self.written(first, compact)]
                for sign, other in others:
                    factor = self.written(other, compact)
                    factors.append(factor if sign == "*" else _checked(1 / factor))
                return _checked(sp.Mul(*factors))
            case tree.Sum(terms):
                return _checked(sp.Add(*(self.written(term, compact) for term in terms)))
            case tree.Negative(operand):
                return -self.written(operand, compact)
            case tree.Power(base, exponent):
                power = _power(self.written(base, compact), self.written(exponent, compact))
                return power if compact else with_kinks_shown(power)
            case tree.Call():
                return _checked(self.call(node, compact))
            case tree.Delayed(state, moment):
                return self.delayed(state, self.written(moment))
        return TIME if isinstance(node, tree.Time) else sp.pi

    def compact_definition(self, name: str) -> sp.Expr:
        if name not in self.compact_definitions:
            self.compact_definitions[name] = self.written(self.definitions[name], compact=True)
        return self.compact_definitions[name]

    def call(self, node: tree.Call, compact: bool) -> sp.Expr:
        function = self.functions[node.function]
        # A claim's own functions, such as diff, need their arguments as they are everywhere else.
        compact = compact and function is FUNCTIONS.get(node.function)
        arguments = [self.written(argument, compact) for argument in node.arguments]
        if node.function in _COMPACT_KINKS and function is FUNCTIONS[node.function]:
            if compact:
                return _COMPACT_KINKS[node.function](*arguments)
            return _kinked(node.function, arguments, [self.written(argument, True) for argument in node.arguments])
        value = function(*arguments)
        return with_kinks_shown(value) if node.function in ("sqrt", "exp") and not compact else value

    def delayed(self, state: str, moment: sp.Expr) -> sp.Expr:
        delay = TIME - moment
        if not moment.has(TIME):
            raise InputError(f"{state}(...) has no t. Write {state}*(...) for a product, or {state}(t - tau).")
        if delay.has(TIME, AppliedUndef) or any(name.name in self.delayable for name in delay.free_symbols):
            raise InputError(
                f"the delay of {state} depends on the state or on time. Write {state}(t - tau), "
                "with tau made of parameters and numbers."
            )
        return self.names[state] if delay == 0 else sp.Function(state, real=True)(moment)


@lru_cache(maxsize=4096)
def _number(text: str) -> sp.Expr:
    return _checked(sp.Rational(*Fraction(text).as_integer_ratio()))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and abs(float(exponent)) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond ±{MAX_EXPONENT:,}. Use a smaller one.")
    # An exact root such as 12^(123456789/10^9) makes SymPy build integers of that many digits.
    if exponent.is_Rational and exponent.q > 100:
        exponent = sp.Float(exponent, _DIGITS)
    return _exp(exponent) if base is sp.E else _checked(base**exponent)


def _checked(expression: sp.Expr) -> sp.Expr:
    _measure(expression)
    return expression


@lru_cache(maxsize=2**18)
def _measure(node: sp.Basic) -> tuple[int, int]:
    """Size and depth with definitions written out. Refuses what is too large or not a real number."""
    parts = [_measure(argument) for argument in node.args]
    size, depth = 1 + sum(s for s, _ in parts), 1 + max((d for _, d in parts), default=0)
    if size > MAX_TERMS or depth > 2 * MAX_NESTING:
        raise InputError(
            f"written out, the expression has over {MAX_TERMS:,} terms or {2 * MAX_NESTING} levels. Simplify it."
        )
    if node.is_Pow and node.exp.is_Number and abs(node.exp) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond ±{MAX_EXPONENT:,}. Use a smaller one.")
    if isinstance(node, sp.Expr) and not symbols_in(node) and node.is_number:
        try:
            too_long = node.is_Rational and max(abs(node.p), node.q).bit_length() > 1_200
            usable = not too_long and math.isfinite(float(node))
        except (TypeError, OverflowError):
            usable = False
        if not usable:
            raise InputError(
                "a constant in it is not a finite real number. Look for a division by zero, "
                "a root or logarithm of a negative number, or a power beyond 1e300."
            )
    return size, depth
