"""LLVM's instructions as text, with Python's rules for numbers."""

import struct
from itertools import count
from typing import Any, NamedTuple

FLOAT, INT, BOOL = "double", "i64", "i1"

_ARITHMETIC = {"Add": "add", "Sub": "sub", "Mult": "mul"}
_BITS = {"BitAnd": "and", "BitOr": "or", "BitXor": "xor", "LShift": "shl", "RShift": "lshr"}
_COMPARISONS = {"Lt": "olt slt", "LtE": "ole sle", "Gt": "ogt sgt", "GtE": "oge sge", "Eq": "oeq eq", "NotEq": "une ne"}
_WIDENING = {(BOOL, INT): "zext", (BOOL, FLOAT): "uitofp", (INT, FLOAT): "sitofp"}


class Number(NamedTuple):
    """A register or a constant."""

    kind: str
    code: str

    def __str__(self) -> str:
        return f"{self.kind} {self.code}"


class Memory(NamedTuple):
    """A variable, or an array with a `length` and the `shape` of each of its rows."""

    kind: str
    address: str
    length: Any = None
    shape: tuple[int, ...] = ()


class Instructions:
    """The body of one function as it is written. Operators go by their names in `ast`."""

    def __init__(self, fused: bool) -> None:
        self.variables: list[str] = []
        self.lines: list[str] = []
        self.flags, self._numbers = "contract" if fused else "", count()

    def name(self) -> str:
        """A new name for a register or a label."""
        return f"v{next(self._numbers)}"

    def emit(self, kind: str, instruction: str) -> Number:
        """The result of one more instruction."""
        self.lines.append(f"%{(name := self.name())} = {instruction}")
        return Number(kind, f"%{name}")

    def variable(self, kind: str) -> Memory:
        """Room for one number, which LLVM will keep in a register."""
        self.variables.append(f"%{(name := self.name())} = alloca {kind}")
        return Memory(kind, f"%{name}")

    def number(self, value: Any, kind: str | None = None) -> Number:
        """A variable's value or a Python number, widened to `kind`."""
        if isinstance(value, Memory) and value.length is None:
            value = self.emit(value.kind, f"load {value.kind}, ptr {value.address}")
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) >= 2**63):
            value = Number(FLOAT, "0x" + struct.pack(">d", value).hex())
        elif isinstance(value, int):
            value = Number(BOOL if isinstance(value, bool) else INT, str(int(value)))
        if not isinstance(value, Number):
            raise TypeError(f"{value} is not a number")
        if kind in (None, value.kind):
            return value
        if kind == BOOL:
            return self.operate("NotEq", value, 0)
        if (value.kind, kind) not in _WIDENING:
            raise TypeError("a float is used as an integer. Start its variable at 0.0, or call int")
        return self.emit(kind, f"{_WIDENING[value.kind, kind]} {value} to {kind}")

    def store(self, place: Memory, value: Any) -> None:
        """Assign to a variable or to an element."""
        self.lines.append(f"store {self.number(value, place.kind)}, ptr {place.address}")

    def alike(self, a: Any, b: Any) -> tuple[Number, Number]:
        """Two numbers of one kind."""
        a, b = self.number(a), self.number(b)
        kind = FLOAT if FLOAT in (a.kind, b.kind) else INT
        return self.number(a, kind), self.number(b, kind)

    def select(self, condition: Number, a: Any, b: Any) -> Number:
        """a if the condition holds, else b, without a branch."""
        a, b = self.alike(a, b)
        return self.emit(a.kind, f"select {condition}, {a}, {b}")

    def function(self, name: str, *arguments: Any) -> Number:
        """A function of C's mathematical library, as LLVM knows it."""
        listed = ", ".join(str(self.number(argument, FLOAT)) for argument in arguments)
        return self.emit(FLOAT, f"call double @llvm.{name}.f64({listed})")

    def power(self, base: Any, exponent: Any) -> Number:
        """By squaring if the exponent is a whole constant."""
        if not isinstance(exponent, int) or exponent == 0:
            return self.function("pow", base, exponent)
        base = self.number(base, FLOAT)
        if exponent < 2:
            return base if exponent == 1 else self.operate("Div", 1, self.power(base, -exponent))
        half = self.power(base, exponent // 2)
        square = self.operate("Mult", half, half)
        return self.operate("Mult", square, base) if exponent % 2 else square

    def operate(self, operator: str, left: Any, right: Any) -> Number:
        """A binary operation or a comparison. Integers wrap at 64 bits, and shift in zeros."""
        if operator == "Pow":
            return self.power(left, right)
        a, b = self.alike(self.number(left, FLOAT if operator == "Div" else None), right)
        if operator in _COMPARISONS:
            of_floats, of_integers = _COMPARISONS[operator].split()
            return self.emit(BOOL, f"{'fcmp ' + of_floats if a.kind == FLOAT else 'icmp ' + of_integers} {a}, {b.code}")
        if a.kind == FLOAT:
            return self.emit(FLOAT, f"f{(_ARITHMETIC | {'Div': 'div'})[operator]} {self.flags} {a}, {b.code}")
        if operator == "Mod":  # with the sign of the divisor
            shifted = self.operate("Add", self.emit(INT, f"srem {a}, {b.code}"), b)
            return self.emit(INT, f"srem {shifted}, {b.code}")
        return self.emit(INT, f"{(_ARITHMETIC | _BITS)[operator]} {a}, {b.code}")

    def index(self, array: Memory, index: Any) -> Memory:
        """An element, or a row. Nothing checks the bounds."""
        row = "".join(f"[{size} x " for size in array.shape) + array.kind + "]" * len(array.shape)
        address = self.emit("ptr", f"getelementptr inbounds {row}, ptr {array.address}, {self.number(index, INT)}")
        return Memory(array.kind, address.code, array.shape[0] if array.shape else None, array.shape[1:])

    def branch(self, condition: Any, then: str, otherwise: str) -> None:
        """Go to one of two labels."""
        self.lines.append(f"br {self.number(condition, BOOL)}, label %{then}, label %{otherwise}")

    def go(self, label: str, resume: str = "", hint: str = "") -> None:
        """Go to a label. What is written next is under the label `resume`, or else out of reach."""
        self.lines += [f"br label %{label}{hint}", f"{resume or self.name()}:"]
