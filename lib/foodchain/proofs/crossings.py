"""Every frequency and delay at which an equilibrium has imaginary roots, as one delay grows."""

import sympy as sp

from foodchain.errors import ComputationError
from foodchain.model.parser import symbol
from foodchain.proofs.boxes import Search
from foodchain.proofs.intervals import IV, Interval, between, ends
from foodchain.proofs.krawczyk import Equations, is_inside, shared
from foodchain.proofs.spectra import Characteristic, Linear

_OMEGA, _ANGLE = symbol("the frequency"), symbol("the angle")
_MOST_BOXES = 4000


def first_crossings(linear: Linear, k: int) -> list[tuple[Interval, Interval]]:
    """Each (ω, least delay) at which iω is a root, as the k-th delay varies and the others stay.

    They are the solutions of χ = 0 in ω and the angle ω × delay, which lies between 0 and 2π.
    """
    chi, real, imaginary = Characteristic(linear), sp.S.Zero, sp.S.Zero
    lags = [_ANGLE if j == k else _OMEGA * symbol(f"lag {j}") for j in range(len(linear.lags))]
    values = {f"lag {j}": lag for j, lag in enumerate(linear.lags)}
    for (power, *counts), coefficient in chi.coefficients.items():
        values[name := f"coefficient {power} {counts}"] = coefficient
        angle = sp.pi / 2 * power - sum(count * lag for count, lag in zip(counts, lags[1:]))
        real += symbol(name) * _OMEGA**power * sp.cos(angle)
        imaginary += symbol(name) * _OMEGA**power * sp.sin(angle)
    box = [between(0, chi.bound()), between(0, ends(2 * IV.pi)[1])]
    cover = Search(Equations([real, imaginary], [_OMEGA, _ANGLE], values), box, algebra=False).cover([box], _MOST_BOXES)
    turn = [box[0], between(0, ends(2 * IV.pi)[0])]
    roots = [root.box for root in cover.roots if shared(root.box, box)]
    if cover.open or not all(is_inside(root, turn) for root in roots):
        raise ComputationError("a root only touches the imaginary axis, or lies on it without delay")
    return sorted(((omega, angle / omega) for omega, angle in roots), key=lambda pair: ends(pair[1])[0])
