"""Figures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from foodchain.analysis.equilibria import Equilibrium
from foodchain.analysis.noise import Spectrum
from foodchain.display.boxes import boxes
from foodchain.display.diagrams import basins, diagram, orbit_diagram, plane
from foodchain.display.figures import explain, legend, panels, show
from foodchain.display.labels import CYCLE, GREY, ORBIT, colour, label, time_label
from foodchain.display.phase_planes import phase_plane
from foodchain.display.style import styled, use_style
from foodchain.model.model import Model
from foodchain.simulation.orbits import Orbit

__all__ = [
    "basins",
    "boxes",
    "colour",
    "curves",
    "diagram",
    "explain",
    "label",
    "legend",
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
def curves(x: Any, series: Mapping[str, Any], ax: Axes | None = None, model: Model | None = None, **look: Any) -> Axes:
    """Named curves over x. Those named for a state of `model` take its colour. `look` goes to `ax.set`."""
    ax = ax or panels()
    others = iter(zip(["black", "#D55E00", "#56B4E9", GREY] * len(series), ["-", "-.", (0, (1, 1))] * len(series)))
    for name, y in series.items():
        if model and name in model.states:
            ax.plot(x, y, color=colour(model, name), label=label(model, name), gid=name)
        else:
            shade, dashes = next(others)
            ax.plot(x, y, color=shade, linestyle=dashes, label=name)
    ax.set(**look)
    if len(series) > 1:
        legend(ax)
    return ax


@styled()
def time_series(orbit: Orbit, states: Sequence[str] | None = None, ax: Axes | None = None, **look: Any) -> Axes:
    """States against time. One that would be too small to see is magnified by a power of ten, and says so."""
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
    shades = [colour(orbit.model, name) for name in names]
    for name, shade in zip(names, shades if len({*shades}) == len(shades) else map("C{}".format, range(len(names)))):
        ratio = tallest / (np.abs(orbit[name]).max() or tallest or 1)
        factor = 10 ** int(np.log10(ratio)) if 20 < ratio < 1e12 and "yscale" not in look else 1
        times = f" × {factor:g}" if factor > 1 else ""
        style: dict[str, Any] = {"color": shade, "label": label(orbit.model, name) + times, "gid": name + times}
        ax.plot(orbit.t, factor * orbit[name], **style)
    ax.set(**look)
    if len(names) > 1:
        legend(ax)
    if orbit.blow_up is not None:
        ax.axvline(orbit.blow_up, color=GREY, linestyle=":")
    return ax


@styled()
def phase_portrait(
    orbits: Orbit | Sequence[Orbit],
    states: Sequence[str] | None = None,
    equilibria: Iterable[Equilibrium] | Mapping[str, Equilibrium] = (),
    ax: Any = None,
    cycle: Orbit | None = None,
    **look: Any,
) -> Axes:
    """Orbits in two or three states, with an attractor in bold. Stable equilibria are filled, others open."""
    orbits = [orbits] if isinstance(orbits, Orbit) else list(orbits)
    model = orbits[0].model
    names = list(states or model.states[:3])
    ax = ax or panels(solid=[0] if len(names) == 3 else [], height=4.4)
    for i, orbit in enumerate(orbits):
        ax.plot(*(orbit[name] for name in names), color=ORBIT, linewidth=0.7, gid=f"orbit {i + 1}")
        ax.plot(*(orbit[name][:1] for name in names), ".", color=ORBIT)
    if cycle is not None:
        ax.plot(*(cycle[name] for name in names), color=CYCLE, linewidth=2, gid="cycle")
    marked = equilibria.items() if isinstance(equilibria, Mapping) else (("", point) for point in equilibria)
    for text, point in marked:
        place, fill = [point.state[name] for name in names], "black" if point.stable else "white"
        ax.plot(*([v] for v in place), "o", color="black", markerfacecolor=fill, zorder=5, gid="equilibrium")
        ax.text(*place, f"  {text}", va="bottom", zorder=6)
    ax.set(**{f"{axis}label": label(model, name) for axis, name in zip("xyz", names)} | look)
    if len(names) == 3:
        ax.set_box_aspect((3, 5, 3.6), zoom=0.93)
        ax.view_init(elev=18, azim=24)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.set_major_locator(MaxNLocator(3 if axis is ax.xaxis else 4))
            axis.set_pane_color("white")
        ax.zaxis.set_rotate_label(False)
        ax.set_zlabel(ax.get_zlabel(), rotation=90, labelpad=9)
    return ax


@styled()
def roots(values: Any, ax: Axes | None = None, **look: Any) -> Axes:
    """Eigenvalues or characteristic roots in the complex plane: filled if they decay, open if not."""
    ax, values = ax or panels(), np.asarray(values, dtype=complex)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for name, chosen, fill in (("decaying", values.real < 0, "black"), ("not decaying", values.real >= 0, "white")):
        ax.plot(values[chosen].real, values[chosen].imag, "o", color="black", markerfacecolor=fill, gid=name)
    ax.set(**{"xlabel": "real part", "ylabel": "imaginary part"} | look)
    return ax


@styled()
def spectrum(result: Spectrum, model: Model, ax: Axes | None = None, **look: Any) -> Axes:
    """The spectral density of each state, or why there is none."""
    look = {"xlabel": r"frequency $\omega$", "ylabel": "spectral density"} | look
    if result.total is None:
        return explain(curves([], {}, ax, **look), result.note)
    scale = "log" if all(density.min() > 0 for density in result.total.values()) else "linear"
    return curves(result.omega, result.total, ax, model, **{"yscale": scale} | look)
