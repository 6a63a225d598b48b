"""The bifurcation points on one branch of equilibria: where its roots cross the imaginary axis."""

from dataclasses import replace
from functools import cache

import numpy as np

from foodchain.analysis.continuation import Path
from foodchain.analysis.diagrams import Bifurcation
from foodchain.analysis.hopf import crossing_speed, first_lyapunov, resolved_l1
from foodchain.analysis.linear import Linearisation
from foodchain.analysis.populations import invasion_rates
from foodchain.analysis.resting import floquet_exponents
from foodchain.budgets import require_time
from foodchain.engine.zeros import zeros
from foodchain.model.algebra import Array
from foodchain.tolerances import BESIDE, CANCELLED, HALF_DIGITS, LAST_BITS, NEAR, NEGLIGIBLE, ROUGH, SAME, TINY

_TOGETHER = "At {} = {:.6g} equal roots cross together, as by a symmetry. Branches that start there may be missing."


def static_point(path: Path, position: float, kind: str) -> Bifurcation:
    """A fold or a branch point, with the population that invades there."""
    model, x = path.located(position)
    x[np.abs(x) < CANCELLED * path.chart.sizes] = 0
    place = {path.chart.parameter: model.parameters[path.chart.parameter]}
    point = Bifurcation(kind, place, model.named(x), confirmed=path.is_singular(position))
    if kind != "branch-point" or not (np.abs(x) < SAME * path.chart.sizes).any():
        return point
    rows = model.system.balance(x, model.values)
    growth = np.where(model.system.vanishing & (x == 0), np.abs(rows[:, 0]) / (rows[:, 1] + TINY), np.nan)
    together = np.abs(invasion_rates(model, np.where(np.abs(x) < SAME * path.chart.sizes, 0, x)))
    growth = np.nan_to_num(np.where(model.system.vanishing, growth, together), nan=1)
    return replace(point, population=model.states[growth.argmin()]) if growth.min() < SAME else point


def crossings(path: Path, roots: list[Array], notes: list[str]) -> list[tuple[float, Bifurcation]]:
    """Zeros of the k-th largest real part at which the root is complex, or is a multiple zero.

    Each is a continuous function along the branch, and a neutral saddle is a zero of none of them.
    """

    def ranked(spectrum: Array, k: int) -> complex:
        return spectrum[min(k, len(spectrum) - 1)] if len(spectrum) else np.nan

    # Roots that stay on the axis all along the branch would hide the crossings of the others.
    on_axis = [sorted(spectrum[spectrum.real == 0], key=abs) for spectrum in roots]
    always = min(map(len, on_axis))

    def without_those(spectrum: Array, position: float) -> Array:
        for neutral in on_axis[round(position)][: min(always, len(spectrum))]:
            spectrum = np.delete(spectrum, np.abs(spectrum - neutral).argmin())
        return spectrum

    roots = [without_those(spectrum, i) for i, spectrum in enumerate(roots)]
    name = path.chart.parameter
    found: list[tuple[float, Bifurcation]] = []

    @cache  # the two roots of a pair ask at the same positions
    def spectrum_at(position: float) -> Array:
        require_time()
        linear = Linearisation.at(*path.located(position))
        spectrum = linear.roots() if np.isfinite(linear.matrices).all() else np.zeros(0)
        return without_those(path.chart.model.system.without_pulls(spectrum), position)

    for k in range(max(np.count_nonzero(spectrum.real >= 0) for spectrum in roots) + 1):
        values = np.array([ranked(spectrum, k).real for spectrum in roots])

        def root(position: float, k: int = k) -> complex:
            return ranked(spectrum_at(position), k)

        for position in zeros(lambda s: root(s).real, values) + path.curve.zeros_at_limits(values):
            (model, x), crossing = path.located(position), root(position)
            omega = abs(crossing.imag)
            if abs(crossing.real) < SAME * omega and all(
                abs(position - s) > SAME or abs(omega - (other.omega or 0)) > SAME * omega for s, other in found
            ):
                nearby = np.clip(position + np.array([0, -HALF_DIGITS, HALF_DIGITS]), 0, len(roots) - 1)
                l1 = resolved_l1(*(first_lyapunov(*path.located(s), omega) for s in nearby))
                speed = crossing_speed(model, x, omega, name)
                point = Bifurcation("hopf", {name: model.parameters[name]}, model.named(x), float(omega), l1, speed)
                # Rounding blurs the real part, and the more slowly it crosses, the further that moves the point.
                size = abs(point.value) + 1e-2 * np.ptp(path.chart.ends)
                error = (abs(crossing.real) + LAST_BITS * np.abs(spectrum_at(position)).max()) / (
                    abs(speed) * size + TINY
                )
                found.append((position, replace(point, accuracy=min(float(error), 1.0))))
                if np.sum(np.abs(spectrum_at(position) - 1j * omega) < HALF_DIGITS * omega) > 1:
                    notes.append(_TOGETHER.format(name, point.value))
            elif _is_double_zero(spectrum_at(position), roots[int(position)], k) and all(
                abs(position - s) > ROUGH for s, _ in (*found, *path.events, (0, ""), (len(roots) - 1, ""))
            ):
                found.append((position, static_point(path, position, "branch-point")))
                notes.append(_TOGETHER.format(name, model.parameters[name]))
    return found


def _is_double_zero(spectrum: Array, nearby: Array, k: int) -> bool:
    """Whether the k-th root and the next vanish. The determinant then keeps its sign, and shows no branch point."""
    pair = np.abs(spectrum[k : k + 2])
    return len(pair) == 2 and bool(pair.max() < HALF_DIGITS * np.abs(nearby).max(initial=0))


def floquet_points(path: Path, roots: list[Array]) -> list[tuple[float, Bifurcation]]:
    """Where a Floquet exponent of a state at rest crosses the axis. It is named for its multiplier."""
    found: list[tuple[float, Bifurcation]] = []
    unstable = max(int(np.sum(spectrum.real >= 0)) for spectrum in roots)
    for k in range(min(unstable + 1, *map(len, roots))):

        def root(position: float, k: int = k) -> complex:
            require_time()
            return np.append(floquet_exponents(*path.located(position), neutral=0), np.full(k + 1, np.nan))[k]

        for position in zeros(lambda s: root(s).real, np.array([spectrum[k].real for spectrum in roots])):
            before, after = (
                root(side).real for side in np.clip(position + np.array([-BESIDE, BESIDE]), 0, len(roots) - 1)
            )
            (model, x), omega = path.located(position), abs(root(position).imag)
            turn = omega * (model.period or 0) / np.pi
            kind = (
                "branch-point"
                if not omega
                else "period-doubling"
                if abs(turn - 1) < NEGLIGIBLE
                else "torus"
                if turn
                else "hopf"
            )
            if all(abs(position - other) > NEAR for other, _ in (*found, *path.events)):
                place = {path.chart.parameter: model.parameters[path.chart.parameter]}
                point = Bifurcation(kind, place, model.named(x), omega if kind == "hopf" else None)
                found.append((position, replace(point, confirmed=bool(before * after < 0))))
    return found
