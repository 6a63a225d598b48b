"""Numba kernels for one model.

Numba cannot cache generated functions, and misses edits to other files. So a model's right-hand side
and a stepper are written into one real file, named by the hash of its text, in the user's cache.
"""

import hashlib
import importlib.util
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from threading import Lock
from types import ModuleType

import sympy as sp

from foodchain.model.algebra import jacobian, without_overflow
from foodchain.model.system import System
from foodchain.paths import cache_folder, write_whole
from foodchain.simulation.coordinates import Coordinates, log_coordinates

_MARKER = "# The model's own code follows."
_LOADING = Lock()


def delay_kernel(system: System) -> ModuleType:
    """The adaptive stepper for this system."""

    def build() -> ModuleType:
        coordinates = log_coordinates(system)
        body = _assignments(coordinates, coordinates.rates, "out[{}]", "u[{}]")
        return _load("delay_stepper.py", system, _function("rates(u, p, out)", coordinates, body))

    return system.once("delay kernel", build)


def stiff_kernel(system: System) -> ModuleType:
    """The implicit stepper for this system."""

    def build() -> ModuleType:
        coordinates, code = log_coordinates(system), ""
        slopes = [entry for row in jacobian(coordinates.rates, coordinates.variables) for entry in row]
        for name, expressions in (("rates", coordinates.rates), ("jacobian", slopes)):
            body = _assignments(coordinates, expressions, "out[{}]", "u[{}]")
            code += _function(f"{name}(u, p, out)", coordinates, body)
        return _load("delay_stepper.py stiff_stepper.py", system, code)

    return system.once("stiff kernel", build)


def noise_kernel(system: System) -> ModuleType:
    """The stochastic stepper for this system. Its arrays hold one path in each column."""

    def build() -> ModuleType:
        coordinates, code = log_coordinates(system, noisy=True), ""
        for name, expressions in (("drift", coordinates.rates), ("strength", coordinates.noise)):
            body = _assignments(coordinates, expressions, "out[{} * LANES + lane]", "u[{} * LANES + lane]")
            loop = ["for lane in range(LANES):", *(f"    {line}" for line in body)]
            code += _function(f"{name}(u, p, out)", coordinates, loop)
        return _load("noise_stepper.py", system, code)

    return system.once("noise kernel", build)


def _assignments(coordinates: Coordinates, expressions: Sequence[sp.Expr], target: str, source: str) -> list[str]:
    # Floats throughout: an exact fraction can overflow Numba's integers.
    fractions = {n: sp.Float(n, 17) for e in expressions for n in e.atoms(sp.Rational) if abs(n.p) + n.q > 2**31}
    shared, results = sp.cse([without_overflow(e).xreplace(fractions) for e in expressions], sp.numbered_symbols("w"))
    return [
        *(f"{u} = {source.format(j)}" for j, u in enumerate(coordinates.variables)),
        *(f"{name} = {sp.pycode(value)}" for name, value in shared),
        *(f"{target.format(i)} = {sp.pycode(value)}" for i, value in enumerate(results)),
    ]


def _function(signature: str, coordinates: Coordinates, body: list[str]) -> str:
    lines = [*(f"{constant} = p[{j}]" for j, constant in enumerate(coordinates.constants)), *body]
    return f"\n\n@compiled\ndef {signature}:\n" + "".join(f"    {line}\n" for line in lines)


def _load(steppers: str, system: System, code: str) -> ModuleType:
    texts = ((Path(__file__).parent / name).read_text(encoding="utf-8") for name in steppers.split())
    template = re.sub(r"(?m)^from foodchain.*", "", "".join(text.partition(_MARKER)[0] for text in texts))
    text = f"{template}\nSTATES = {len(system.states)}\nSLOTS = {len(system.slots)}\n{code}"
    name = f"foodchain_kernel_{hashlib.sha256(text.encode()).hexdigest()[:24]}"
    with _LOADING:  # Numba needs the module published while it runs, so other threads must wait for it
        if name not in sys.modules:
            path = cache_folder() / f"{name}.py"
            write_whole(path, text.encode())
            for cached in path.parent.glob(f"__pycache__/{name}.*.nb[ic]"):
                if not cached.stat().st_size:  # as a full disk or a crash leaves it
                    cached.unlink(missing_ok=True)
            specification = importlib.util.spec_from_file_location(name, path)
            assert specification and specification.loader
            sys.modules[name] = importlib.util.module_from_spec(specification)
            try:
                specification.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
