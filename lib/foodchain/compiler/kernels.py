"""A Python function and a model's formulas, compiled together by LLVM.

Numba, which stands on the same llvmlite, takes seconds for each model where this takes tenths.
"""

import ast
import ctypes
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from threading import Lock
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import sympy as sp

from foodchain.compiler.instructions import FLOAT, INT, Memory, Number
from foodchain.compiler.translation import KINDS, Translation
from foodchain.model.formulas import Listing

_COMPILING = Lock()
_LONGEST_OPTIMISED = 30_000  # characters
_SCALARS: dict[Any, Any] = {float: ctypes.c_double, int: ctypes.c_int64}
# For each field of a workspace: its name, its kind, and the shape of a row if it is an array.
Layout = tuple[tuple[str, str, tuple[int, ...] | None], ...]


def formulas(arguments: str, inputs: Mapping[sp.Symbol, str], outputs: Mapping[str, sp.Expr]) -> str:
    """The source of a function that reads symbols from places such as "u[0]", and writes expressions to others.

    Time is among the arguments, as `t` and `within`.
    """
    listing = Listing({symbol: f"v{i}" for i, symbol in enumerate(inputs)})
    results = [f"{place} = {listing.result(value)}" for place, value in outputs.items()]
    lines = [*(f"v{i} = {place}" for i, place in enumerate(inputs.values())), *listing.lines, *results]
    return f"def formulas({arguments}):\n    " + "\n    ".join(lines)


def places(pattern: str, items: Sequence[Any]) -> dict[Any, str]:
    """Each item with its numbered place: places("u[{}]", (x, y)) is {x: "u[0]", y: "u[1]"}."""
    return {item: pattern.format(i) for i, item in enumerate(items)}


@dataclass(frozen=True)
class Kernel:
    """A function of one workspace: a dataclass of numbers and arrays, which it changes in place.

    `given` replaces globals of the function and of those that it calls, by constants, functions or `formulas`.
    A kernel for `lanes` has an exponential that runs in them, and may round a product and a sum together.
    A `brief` one spends less time running than compiling, so its loops are left as they are written.
    It is compiled at its first call, and lets other threads run.
    """

    function: Callable[[Any], int]
    given: Mapping[str, Any]
    lanes: bool = False
    brief: bool = False

    def __hash__(self) -> int:
        return hash((self.function, *self.given.values()))

    @property
    def is_huge(self) -> bool:
        """Whether its formulas are so long, as for a web, that optimising them would take minutes."""
        return sum(len(text) for text in self.given.values() if isinstance(text, str)) > _LONGEST_OPTIMISED

    def __call__(self, work: Any) -> int:
        return self.bound(work)()

    def bound(self, work: Any) -> Callable[[], int]:
        """A far cheaper call, for a loop in which the caller changes nothing but what the arrays hold."""
        layout, words, scalars = [], [], {}
        for entry in fields(work):
            name, value, scalar = entry.name, getattr(work, entry.name), _SCALARS.get(entry.type)
            if scalar:
                scalars[name] = box = scalar(value)
                layout.append((name, FLOAT if scalar is ctypes.c_double else INT, None))
                words += [ctypes.addressof(box), 1]
            elif value.flags.c_contiguous:
                layout.append((name, KINDS[value.dtype], value.shape[1:]))
                words += [value.ctypes.data, len(value)]
            else:
                raise TypeError(f"{name} is not contiguous")
        code = _machine_code(self, tuple(layout))  # with its engine, in case another thread empties the cache

        def call() -> int:
            status = code[0](*words)
            vars(work).update({name: box.value for name, box in scalars.items()})
            return status

        return call

    def module(self, layout: Layout, machine: Any) -> Any:
        """The kernel in LLVM's instructions, optimised for a machine."""
        named: dict[str, Any] = {
            name: ast.parse(x).body[0] if isinstance(x, str) else x for name, x in self.given.items()
        }
        body = Translation(named, self.lanes)
        work = {
            name: Memory(kind, f"%{name}.at", None if shape is None else Number(INT, f"%{name}.length"), shape or ())
            for name, kind, shape in layout
        }
        status = body.number(body.call(self.function, SimpleNamespace(**work)), INT)
        arguments = ", ".join(f"ptr noalias %{name}.at, i64 %{name}.length" for name in work)
        text = "\n".join(
            [f"define i64 @kernel({arguments}) nounwind {{", *body.variables, *body.lines, f"ret {status}}}"]
        )
        called = {name: inner.count("double") for name, inner in re.findall(r"call double (\S+)\((.*)\)", text)}
        declared = [f"declare double {name}({', '.join(['double'] * count)})" for name, count in called.items()]
        module = llvm.parse_assembly("\n".join([text, *declared, *body.definitions]), llvm.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if not self.is_huge:
            tuning = llvm.create_pipeline_tuning_options(speed_level=2)
            if self.brief:
                tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
            passes = llvm.create_pass_builder(machine, tuning)
            passes.getModulePassManager().run(module, passes)
        return module


def _host(level: int = 2) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"  # as Numba has it on every system
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=level, reloc=relocation, jit=True)


@lru_cache(maxsize=256)
def _machine_code(kernel: Kernel, layout: Layout) -> tuple[Callable[..., int], Any]:
    """The function, and the engine that owns its memory."""
    with _COMPILING:
        machine = _host(0 if kernel.is_huge else 2)
        engine = llvm.create_mcjit_compiler(kernel.module(layout, machine), machine)
        engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p, ctypes.c_int64] * len(layout))
        return prototype(engine.get_function_address("kernel")), engine
