"""A whitelist parser from text to SymPy. It builds expressions token by token and evaluates no text."""

import math
import numbers
import re
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from foodchain.errors import InputError, quoted, unknown
from foodchain.model.spelling import NAME, find_name, plain
from foodchain.model.switches import TIME, mod, step, symbols_in

MAX_LENGTH = 50_000
MAX_NESTING = 40
MAX_TERMS = 20_000
MAX_EXPONENT = 1_000

_TOKEN = re.compile(rf"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|[-+*/^(),])|(\S)")


def _exp(argument: sp.Expr) -> sp.Expr:
    # SymPy turns exp(n*log(9)) into the exact integer 9**n, however large.
    return sp.exp(sp.nfloat(argument, 17) if argument.has(sp.log) else argument)


def _largest(*items: sp.Expr) -> sp.Expr:
    # Piecewise rather than Max or Abs, whose derivatives hold delta functions. Conditions are never differentiated,
    # and there Max keeps SymPy from multiplying out the cases of one Piecewise inside another.
    plain = [item.replace(sp.Piecewise, lambda *pieces: sp.Max(*(piece[0] for piece in pieces))) for item in items]
    cases = ((item, plain[i] >= sp.Max(*plain[i + 1 :])) for i, item in enumerate(items[:-1]))
    return sp.Piecewise(*cases, (items[-1], True))


FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in ("log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "exp": _exp,
    "ln": sp.log,
    "log10": lambda a: sp.log(a) / sp.log(10),
    "atan": sp.atan,
    "arctan": sp.atan,
    "abs": lambda a: _largest(a, -a),
    "max": _largest,
    "min": lambda *items: -_largest(*(-item for item in items)),
    "step": step,
    "sign": sp.sign,
    "mod": mod,
}
_ARGUMENTS = {"min": range(2, MAX_LENGTH), "max": range(2, MAX_LENGTH), "mod": [2]}


def symbol(name: str) -> sp.Symbol:
    """The symbol for a user's name. E, I, beta and lambda are symbols like any other."""
    return sp.Symbol(name, real=True)


def parse(
    source: object,
    names: Mapping[str, sp.Expr],
    delayable: Collection[str] = (),
    functions: Mapping[str, Callable[..., sp.Expr]] = FUNCTIONS,
) -> sp.Expr:
    """The expression in `source`, over `names`. States in `delayable` may be written y(t - tau)."""
    parser = _Parser(tokens(source), names, delayable, functions)
    expression = parser.sum()
    parser.expect("")
    return expression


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
    if len(source) > MAX_LENGTH:
        raise InputError(f"the expression has over {MAX_LENGTH:,} characters. Shorten it.")
    found = _TOKEN.findall(plain(source))
    if stray := next((other for _, other in found if other), None):
        raise InputError(f"{stray!r} is not mathematics. Use numbers, names, + - * / ^ and brackets.")
    return [token for token, _ in found]


class _Parser:
    """Recursive descent, with Python's precedence and ^ for a power."""

    def __init__(
        self,
        tokens: list[str],
        names: Mapping[str, sp.Expr],
        delayable: Collection[str],
        functions: Mapping[str, Callable[..., sp.Expr]],
    ) -> None:
        self.tokens, self.position, self.nesting = [*tokens, ""], 0, 0
        self.names, self.delayable, self.functions = names, delayable, functions

    def take(self, *wanted: str) -> str:
        token = self.tokens[self.position]
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def expect(self, wanted: str) -> None:
        token, before = self.tokens[self.position], self.tokens[self.position - 1]
        if token == wanted:
            self.position += 1
        elif token in ("", ")"):
            raise InputError("the brackets do not match. Give each ( its ).")
        elif token == ",":
            raise InputError("a comma is out of place. Write decimals with a point, such as 0.5.")
        else:
            raise InputError(f"an operator is missing before {quoted(token)}. Write {before}*{token[:64]}.")

    def sum(self) -> sp.Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return _checked(sp.Add(*terms))

    def product(self) -> sp.Expr:
        factors = [self.factor()]
        while sign := self.take("*", "/"):
            factors.append(self.factor() if sign == "*" else _checked(1 / self.factor()))
        return _checked(sp.Mul(*factors)) if len(factors) > 1 else factors[0]

    def factor(self) -> sp.Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"the expression is nested over {MAX_NESTING} deep. Flatten it.")
        if sign := self.take("+", "-"):
            value = self.factor() if sign == "+" else -self.factor()
        else:
            value = self.atom()
            if self.take("^", "**"):
                value = _power(value, self.factor())
        self.nesting -= 1
        return value

    def atom(self) -> sp.Expr:
        token = self.tokens[self.position]
        self.position += 1
        if token == "(":
            value = self.sum()
            self.expect(")")
            return value
        if re.match(r"[0-9.]", token):
            return _number(token)
        if not re.match(NAME, token):
            place = f"before {token!r}" if token else "at the end"
            raise InputError(f"a number or name is missing {place}. Complete the expression.")
        name = None if token in self.functions and token not in self.names else find_name(token, self.names)
        if self.take("("):
            return self.delayed(name) if name in self.delayable and name else self.call(token)
        if name is not None:
            return self.names[name]
        if token in ("pi", "π"):
            return sp.pi
        remedies = {
            "t": "Time may appear in [equations], [definitions], [noise] and [history].",
            "e": "For the exponential function write exp(...).",
        }
        remedy = remedies.get(token, "Declare a new name under [parameters], and write a product with *.")
        raise unknown("name", token, self.names, remedy)

    def call(self, name: str) -> sp.Expr:
        if name not in self.functions or (name in ("step", "sign", "mod") and name in self.names):
            if find_name(name, self.names):
                raise InputError(
                    f"{name} is not a function, and cannot be delayed here. For a product write {name}*(...)."
                )
            raise unknown("function", name, self.functions)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if name in FUNCTIONS and len(arguments) not in _ARGUMENTS.get(name, [1]):
            raise InputError(f"{name} has the wrong number of arguments. Only min and max take several, and mod two.")
        return _checked(self.functions[name](*arguments))

    def delayed(self, state: str) -> sp.Expr:
        outer, self.names = self.names, ChainMap({"t": TIME}, self.names)  # type: ignore[arg-type]
        moment = self.sum()
        self.names = outer
        self.expect(")")
        delay = TIME - moment
        if not moment.has(TIME):
            raise InputError(f"{state}(...) has no t. Write {state}*(...) for a product, or {state}(t - tau).")
        if delay.has(TIME, AppliedUndef) or any(name.name in self.delayable for name in delay.free_symbols):
            raise InputError(
                f"the delay of {state} depends on the state or on time. Write {state}(t - tau), "
                "with tau made of parameters and numbers."
            )
        return outer[state] if delay == 0 else sp.Function(state, real=True)(moment)


@lru_cache(maxsize=4096)
def _number(token: str) -> sp.Expr:
    exponent = token.lower().partition("e")[2]
    if len(token) > 100 or abs(int(exponent or 0)) > 330:
        raise InputError(f"the number {quoted(token)} is out of range. Stay between 1e-300 and 1e300.")
    return _checked(sp.Rational(*_as_fraction(token)))


def _as_fraction(token: str) -> tuple[int, int]:
    digits, _, exponent = token.lower().partition("e")
    whole, _, decimals = digits.partition(".")
    shift = int(exponent or 0) - len(decimals)
    return int(whole + decimals) * 10 ** max(shift, 0), 10 ** max(-shift, 0)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_number and abs(float(exponent)) > MAX_EXPONENT:
        raise InputError(f"an exponent is beyond ±{MAX_EXPONENT:,}. Use a smaller one.")
    # An exact root such as 12^(123456789/10^9) makes SymPy build integers of that many digits.
    if exponent.is_Rational and exponent.q > 100:
        exponent = sp.Float(exponent, 17)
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
