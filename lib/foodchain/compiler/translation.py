"""A small part of Python, translated to LLVM's instructions.

It has floats, integers, elements and rows of arrays, `if`, `while`, `for` over a range, and calls, which are all
written out in place. A variable keeps the kind of its first value. Nothing is allocated, and nothing raises: what
is undefined is NaN. So a kernel is also a plain Python function, and gives the same numbers as one.
"""

import ast
import builtins
import inspect
import math
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import Any

import numpy as np

from foodchain.compiler.instructions import BOOL, FLOAT, INT, Instructions, Memory, Number
from foodchain.compiler.vectors import bits_of, exp, from_bits, side_by_side
from foodchain.model.formulas import where

KINDS = {np.dtype(float): FLOAT, np.dtype(np.int64): INT, np.dtype(np.uint64): INT}
# Left alone, LLVM unrolls a short loop before it has thought of vector instructions.
_KEEP_LOOP = '!{!"llvm.loop.unroll.disable"}'


@dataclass
class _Call:
    """A function that is being written out."""

    names: ChainMap
    end: str
    result: Memory | None = None
    loops: list[tuple[str, str]] = field(default_factory=list)


@cache
def _tree(function: Callable[..., Any]) -> ast.stmt:
    return ast.parse(inspect.getsource(function)).body[0]


class Translation(Instructions):
    """One function's body. A name in `given` takes the place of a global: a constant, or a parsed function."""

    def __init__(self, given: Mapping[str, Any], lanes: bool) -> None:
        super().__init__(fused=lanes)
        self.given, self.lanes, self.calls = dict(given), lanes, list[_Call]()
        self.definitions: list[str] = []

    def call(self, function: Any, *arguments: Any) -> Any:
        """Write a call out, and give its result."""
        function = exp if self.lanes and function is math.exp else function
        if function in (min, max):
            beats, numbers = "Lt" if function is min else "Gt", map(self.number, arguments)
            return reduce(lambda best, x: self.select(self.operate(beats, x, best), x, best), numbers)
        if function is where:
            return self.select(self.number(arguments[0], BOOL), *arguments[1:])
        if function is len:
            return arguments[0].length
        if function is int:
            return self.emit(INT, f"fptosi {self.number(arguments[0], FLOAT)} to i64")
        if function in (bits_of, from_bits):
            old, new = (FLOAT, INT) if function is bits_of else (INT, FLOAT)
            return self.emit(new, f"bitcast {self.number(arguments[0], old)} to {new}")
        if function is abs or getattr(function, "__module__", "") == math.__name__:
            return self.function("fabs" if function is abs else function.__name__, *arguments)
        tree: Any = function if isinstance(function, ast.AST) else _tree(function)
        outer = getattr(function, "__globals__", {"math": math, "where": where})
        self.calls.append(call := _Call(ChainMap({}, self.given, outer, vars(builtins)), self.name()))
        for parameter, argument in zip(tree.args.args, arguments, strict=True):
            self._bind(parameter.arg, argument)
        self._run(tree.body)
        self.go(call.end, call.end)
        self.calls.pop()
        return call.result and self.number(call.result)

    def _bind(self, name: str, value: Any) -> None:
        names = self.calls[-1].names.maps[0]
        if isinstance(value, Number | float | int):
            value = self.number(value)
            if name not in names:
                names[name] = self.variable(value.kind)
            self.store(names[name], value)
        else:
            names[name] = value

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for part, item in zip(target.elts, value, strict=True):
                self._assign(part, item)
        elif isinstance(target, ast.Name):
            self._bind(target.id, value)
        else:
            self.store(self._place(target), value)

    def _run(self, statements: list[ast.stmt]) -> None:
        call = self.calls[-1]
        for statement in statements:
            match statement:
                case ast.Expr(value):
                    self._value(value)
                case ast.Assign([target], value):
                    self._assign(target, self._value(value))
                case ast.AugAssign(target, operator, value):
                    self._assign(target, self.operate(type(operator).__name__, self._value(target), self._value(value)))
                case ast.If(test, body, orelse):
                    self._either(self._value(test), lambda s=body: self._run(s), lambda s=orelse: self._run(s))
                case ast.While() | ast.For():
                    self._loop(statement)
                case ast.Continue() | ast.Break():
                    self.go(call.loops[-1][isinstance(statement, ast.Break)])
                case ast.Return(value) if value:
                    result = self.number(self._value(value))
                    call.result = call.result or self.variable(result.kind)
                    self.store(call.result, result)
                    self.go(call.end)
                case _:
                    raise SyntaxError(f"cannot compile {ast.unparse(statement)}")

    def _either(self, condition: Any, then: Callable[..., None], otherwise: Callable[..., None]) -> None:
        yes, no, end = self.name(), self.name(), self.name()
        self.branch(condition, yes, no)
        self.lines.append(f"{yes}:")
        then()
        self.go(end, no)
        otherwise()
        self.go(end, end)

    def _loop(self, loop: Any) -> None:
        (test, body, again, end), hint = (self.name() for _ in range(4)), ""
        if counted := hasattr(loop, "iter"):
            if self._value(loop.iter.func) is side_by_side:
                hint = f", !llvm.loop !{(key := len(self.definitions))}"
                self.definitions.append(f"!{key} = distinct !{{!{key}, {_KEEP_LOOP}}}")
            limits = [self._value(argument) for argument in loop.iter.args]
            first, last, stride = [0, *limits, 1] if len(limits) == 1 else [*limits, 1][:3]
            self.store(counter := self.variable(INT), first)
        self.go(test, test)
        goes_on = self.operate("Lt" if stride > 0 else "Gt", counter, last) if counted else self._value(loop.test)
        self.branch(goes_on, body, end)
        self.lines.append(f"{body}:")
        if counted:
            self._assign(loop.target, self.number(counter))
        self.calls[-1].loops.append((again, end))
        self._run(loop.body)
        self.calls[-1].loops.pop()
        self.go(again, again)
        if counted:
            self.store(counter, self.operate("Add", counter, stride))
        self.go(test, end, hint)

    def _place(self, node: ast.expr) -> Any:
        """What a name, an attribute or a subscript refers to."""
        match node:
            case ast.Attribute(owner, name):
                return getattr(self._place(owner), name)
            case ast.Subscript(array, index):
                indices = index.elts if isinstance(index, ast.Tuple) else [index]
                return reduce(self.index, map(self._value, indices), self._place(array))
        found = self.calls[-1].names[ast.unparse(node)]
        if not isinstance(found, np.ndarray):
            return found
        kind, name = KINDS[found.dtype], f"@{self.name()}"
        entries = ", ".join(str(self.number(entry)) for entry in found.ravel().tolist())
        self.definitions.append(f"{name} = private constant [{found.size} x {kind}] [{entries}]")
        return Memory(kind, name, len(found), found.shape[1:])

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name() | ast.Attribute() | ast.Subscript():
                place = self._place(node)
                return self.number(place) if isinstance(place, Memory) and place.length is None else place
            case ast.Tuple(items):
                return [self._value(item) for item in items]
            case ast.Call(function, arguments, []):
                return self.call(self._value(function), *map(self._value, arguments))
            case ast.BinOp():
                chain = []
                while isinstance(node, ast.BinOp):  # a sum of hundreds of terms would overflow Python's stack
                    chain.append((type(node.op).__name__, node.right))
                    node = node.left
                total = self._value(node)
                for operator, right in reversed(chain):
                    total = self.operate(operator, total, self._value(right))
                return total
            case ast.UnaryOp(ast.USub(), operand):
                x = self._value(operand)
                return -x if isinstance(x, int | float) else self.operate("Mult", -1, x)
            case ast.UnaryOp(ast.Not(), operand):
                return self.operate("Eq", self._value(operand), 0)
            case ast.Compare(left, [relation], [right]):
                return self.operate(type(relation).__name__, self._value(left), self._value(right))
            case ast.BoolOp(join, [head, *tail]):
                self.store(result := self.variable(BOOL), self._value(head))
                for part in tail:
                    ways = (lambda part=part: self.store(result, self._value(part)), lambda: None)
                    self._either(result, *ways[:: 1 if isinstance(join, ast.And) else -1])
                return self.number(result)
            case ast.IfExp(test, then, otherwise):  # both are computed, so that a loop over it has no branch
                return self.select(self.number(self._value(test), BOOL), self._value(then), self._value(otherwise))
        raise SyntaxError(f"cannot compile {ast.unparse(node)}")
