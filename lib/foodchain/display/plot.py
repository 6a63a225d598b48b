"""Figures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from foodchain.analysis.equilibria import equilibria
from foodchain.analysis.noise import Spectrum
from foodchain.display.boxes import boxes
from foodchain.display.diagrams import basins, diagram, orbit_diagram, plane
from foodchain.display.figures import explain, legend, panels, show
from foodchain.display.labels import CYCLE, GREY, colour, label, time_label
from foodchain.display.phase_planes import phase_plane
from foodchain.display.portraits import default_states, phase_portrait
from foodchain.display.resting import error_share, size_if_lost, widen
from foodchain.display.style import styled, use_style
from foodchain.dynamics.attractors import default_start
from foodchain.errors import require_result
from foodchain.model.model import Model, State
from foodchain.simulation.fate import Fate, fate
from foodchain.simulation.orbits import Orbit, simulate
from foodchain.tolerances import ROUNDING

__all__ = [
    "basins",
    "behaviour",
    "boxes",
    "colour",
    "curves",
    "diagram",
    "explain",
    "label",
    "legend",
    "mark",
    "orbit_diagram",
    "panels",
    "phase_plane",
    "phase_portrait",
    "plane",
    "roots",
    "show",
    "spectrum",
    "time_series",
    "use_style",
]
_MOST_NAMED, _NAMED_IN_A_WEB = 12, 5


@styled()
def curves(x: Any, series: Any, ax: Axes | None = None, model: Model | None = None, **look: Any) -> Axes:
    """Named curves over one axis, with a legend if there are several.

    Args:
        x: The horizontal values.
        series: The heights of each curve, by name. Or for each x its heights by name, with None for a gap.
        ax: The axes to draw on. By default a new figure's.
        model: Curves named for its states take their colours and labels.
        **look: Passed to `ax.set`, as in title= or xlim=. A logarithmic axis leaves out what is not positive.

    Returns:
        The axes.

    >>> fc.plot.curves([0, 1], {"gain": [0, 2]}, xlabel="food").get_xlabel()
    'food'
    """
    ax = ax or panels()
    if not isinstance(series, Mapping):
        series = {name: [row[name] if row else np.nan for row in series] for name in next(filter(None, series), ())}
    if look.get("yscale") == "log":
        series = {name: np.where(np.greater(y, 0), y, np.nan) for name, y in series.items()}
        if not any(np.isfinite(y).any() for y in series.values()):
            look["yscale"] = "linear"
            explain(ax, "There is no positive, finite value to draw.")
    others = iter(zip(["black", "#D55E00", "#56B4E9", GREY] * len(series), ["-", "-.", (0, (1, 1))] * len(series)))
    for name, y in series.items():
        if model and name in model.states:
            ax.plot(x, y, color=colour(model, name), label=label(model, name), gid=name)
        else:
            shade, dashes = next(others)
            ax.plot(x, y, color=shade, linestyle=dashes, label=name)
    ax.set(**look)
    widen(ax, "y")
    if len(series) > 1:
        legend(ax)
    return ax


@styled()
def mark(ax: Axes, x: Any = None, y: Any = None, name: str = "") -> None:
    """Points on a figure, or with only one coordinate, dotted lines across it. What is not finite is left out.

    Args:
        ax: The axes.
        x: One horizontal value, or several.
        y: The vertical ones.
        name: For the legend. A second and a third call give other shapes.

    >>> fc.plot.mark(fc.plot.curves([0, 1], {"gain": [0, 2]}), 0.5, 1, "halfway")
    """
    if x is None or y is None:
        values = np.array(y if x is None else x, dtype=float, ndmin=1)
        for value in values[np.isfinite(values)]:
            (ax.axhline if x is None else ax.axvline)(value, color=GREY, linestyle=":", linewidth=1.1, zorder=1)
    elif np.size(x):
        shapes = [("o", 4.5, "#0072B2") if np.ndim(x) else ("*", 11, CYCLE), ("D", 5.5, CYCLE), ("s", 5.5, CYCLE)]
        shape, size, shade = shapes[sum(line.get_zorder() == 4 for line in ax.lines) % 3]
        ax.plot(x, y, shape, color=shade, markersize=size, zorder=4, label=name, gid=name or "marked")
        if name:
            legend(ax)


@styled()
def time_series(orbit: Orbit, states: Sequence[str] | None = None, ax: Axes | None = None, **look: Any) -> Axes:
    """States against time. One that would be too small to see is magnified by a power of ten, and says so.

    Of more than twelve, the five commonest are named and the rest are grey.

    Args:
        orbit: From `fc.simulate`, or of a cycle or a noisy path.
        states: Their names. By default all.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> orbit = fc.simulate(fc.load("mangrove"), 100)
    >>> fc.plot.time_series(orbit).get_xlabel()
    'time $t$'
    """
    require_result(orbit, Orbit, "simulate")
    names = list(states or orbit.model.states)
    look = {
        "xlabel": time_label(orbit.model),
        "ylabel": label(orbit.model, names[0]) if len(names) == 1 else "level",
    } | look
    ax, tallest = ax or panels(), max(np.abs(orbit[name]).max() for name in names)
    if len(names) > _MOST_NAMED:  # a web: the commonest are named, and the rest are grey
        names.sort(key=lambda name: -np.abs(orbit[name][len(orbit.t) // 2 :]).mean())
        for name in names[_NAMED_IN_A_WEB:]:
            others = f"{len(names) - _NAMED_IN_A_WEB} others"
            ax.plot(orbit.t, orbit[name], color="#BBBBBB", linewidth=0.6, label=others, gid=name)
        names = names[:_NAMED_IN_A_WEB]
    lost = {name: size_if_lost(orbit, name) for name in names}
    shades = [colour(orbit.model, name) for name in names]
    for name, shade in zip(names, shades if len({*shades}) == len(shades) else map("C{}".format, range(len(names)))):
        ratio = tallest / (np.abs(orbit[name]).max() or tallest or 1)
        factor = 10 ** int(np.log10(ratio)) if 20 < ratio < 1e12 and "yscale" not in look and not lost[name] else 1
        times = f" × {factor:g}" if factor > 1 else ""
        style: dict[str, Any] = {"color": shade, "label": label(orbit.model, name) + times, "gid": name + times}
        ax.plot(orbit.t, factor * orbit[name], **style)
    ax.set(**look)
    widen(ax, "y", max(lost.values()) if all(lost.values()) else 0, error_share(orbit))
    if len(names) > 1:
        legend(ax)
    if orbit.blow_up is not None:
        ax.axvline(orbit.blow_up, color=GREY, linestyle=":")
    return ax


@styled()
def behaviour(
    model: Model, t: float, starts: Sequence[State] | None = None, states: Sequence[str] | None = None,
    names: Sequence[str] = (), series: bool = True,
) -> Fate:  # fmt: skip
    """A new figure: a portrait of some orbits with the equilibria and any cycle, beside the time series of the first.

    Args:
        model: The model, with its parameter values.
        t: How long the orbits run. The cycle comes from a run twenty times as long.
        starts: One for each orbit. By default the model's own.
        states: The two or three in the portrait. By default the first.
        names: For the equilibria, in order. If there are fewer equilibria, the last keeps the last name. Without names,
            only interior ones are marked.
        series: Whether to draw the time series.

    Returns:
        The fate of the first orbit, for the caption.

    >>> fc.plot.behaviour(fc.load("rosenzweig_macarthur"), 50).words
    'settles'
    """
    shown, found = list(states or default_states(model, 3)), equilibria(model)
    starts = starts or [default_start(model, found)]
    orbits = [simulate(model, t, start, samples=6001) for start in starts]
    longer = simulate(model, 20 * t, starts[0], samples=40_001)
    ending, solid = fate(longer), [0] * (len(shown) == 3)
    cycle = longer.after(20 * t - 1.05 * ending.period) if ending.period else None
    axes = panels(2, solid=solid, height=5 if solid else 3.6) if series else [None]
    named = dict(zip([*names[: len(found) - 1], *names[-1:]], found))
    phase_portrait(orbits, shown, named if len(named) == len(found) else found.interior, axes[0], cycle)
    if series:
        time_series(orbits[0], ax=axes[1])
    return ending


@styled()
def roots(values: Any, ax: Axes | None = None, **look: Any) -> Axes:
    """Eigenvalues or characteristic roots in the complex plane: filled if they decay, and open if not.

    Args:
        values: Complex numbers.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> fc.plot.roots([-1 + 2j, -1 - 2j]).get_xlabel()
    'real part'
    """
    ax, values = ax or panels(), np.asarray(values, dtype=complex)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for name, chosen, fill in (("decaying", values.real < 0, "black"), ("not decaying", values.real >= 0, "white")):
        ax.plot(values[chosen].real, values[chosen].imag, "o", color="black", markerfacecolor=fill, gid=name)
    ax.set(**{"xlabel": "real part", "ylabel": "imaginary part"} | look)
    for axis, parts in (("x", values.real), ("y", values.imag)):
        size = np.abs(values).max(initial=0)
        widen(ax, axis, size if (np.abs(parts) < ROUNDING * size).all() else 0)
    return ax


@styled()
def spectrum(result: Spectrum, model: Model, ax: Axes | None = None, **look: Any) -> Axes:
    """The spectral density of each state, or why there is none.

    Args:
        result: From `fc.spectrum`.
        model: For the states' colours and labels.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> model = fc.define({"x": "2*(5 - x)"}, noise={"x": "0.2"}, initial={"x": 5})
    >>> fc.plot.spectrum(fc.spectrum(model, [0, 1]), model).get_yscale()
    'log'
    """
    look = {"xlabel": r"frequency $\omega$", "ylabel": "spectral density"} | look
    if result.total is None:
        return explain(curves([], {}, ax, **look), result.note)
    densities = {name: density for name, density in result.total.items() if not np.isnan(density).all()}
    scale = "log" if all(density.min() > 0 for density in densities.values()) else "linear"
    return curves(result.omega, densities, ax, model, **{"yscale": scale} | look)
