"""What the steppers' kernels are told of a model, beyond its rates at one point."""

from functools import lru_cache

import sympy as sp

from foodchain.compiler.kernels import formulas, places
from foodchain.model.algebra import derivative, nodes_of
from foodchain.model.switches import symbols_in
from foodchain.simulation.coordinates import Coordinates

_LEAP = 4  # what the argument of a switch may change by in a step, besides half its distance from zero


@lru_cache(maxsize=64)
def rates_in_lanes(coordinates: Coordinates) -> str:
    """The rates in one column of a block of points, which share their constants."""
    inputs = places("u[{}, lane]", coordinates.variables) | places("p[{}]", coordinates.constants)
    outputs = {f"out[{i}, lane]": rate for i, rate in enumerate(coordinates.rates)}
    return formulas("t, within, u, p, out, lane", inputs, outputs)


@lru_cache(maxsize=64)
def pace_source(coordinates: Coordinates, lanes: bool = False) -> str:
    """A function of a point and its slopes: the inverse of the longest step that cannot pass over a smooth switch.

    Far from zero, exp(z) or tanh(z) can be flat to the last bit, so no error shows and the steps grow until one jumps
    all that happens near z = 0. That is so for a threshold in a state, and for the logarithm of a rare population. So
    a step may take z only about half way to zero, at its present rate.
    """
    lane = ", lane" if lanes else ""
    slopes = {u: sp.Dummy(real=True) for u in coordinates.variables[: len(coordinates.rates)]}
    paces: dict[str, sp.Expr] = {}
    count = 0
    for z in _switch_arguments(coordinates):
        if moving := [u for u in slopes if u in symbols_in(z)]:
            rate = sp.Add(*(derivative(z, u) * slopes[u] for u in moving))
            paces |= {f"rate{count}": rate, f"z{count}": z}
            count += 1
    inputs = places(f"u[{{}}{lane}]", coordinates.variables) | places(f"p[{{}}{lane}]", coordinates.constants)
    inputs |= places(f"k[{{}}{lane}]", list(slopes.values()))
    lines = [formulas(f"t, within, u, p, k{lane}", inputs, paces), "pace = 0.0"]
    lines += [f"pace = max(pace, abs(rate{j}) / ({_LEAP} + 0.5 * abs(z{j})))" for j in range(count)]
    return "\n    ".join([*lines, "return pace"])


def _switch_arguments(coordinates: Coordinates) -> list[sp.Expr]:
    """Each z of exp(z), of a hyperbolic function, or of a power that is exp(z)."""
    arguments, variables = set(), set(coordinates.variables)
    for node in nodes_of(coordinates.rates):
        if isinstance(node, sp.exp | sp.tanh | sp.cosh | sp.sinh):
            arguments.add(node.args[0])
        elif node.is_Pow and symbols_in(node.exp) & variables:
            arguments.add(node.exp * sp.log(node.base))
    return sorted(arguments, key=sp.default_sort_key)
