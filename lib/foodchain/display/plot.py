"""Figures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from foodchain.analysis.bifurcations import Bifurcation, Diagram
from foodchain.analysis.equilibria import Equilibrium
from foodchain.analysis.noise import Spectrum
from foodchain.display.figures import explain, panels, show
from foodchain.display.labels import GREY, colour, label, literal
from foodchain.model.algebra import Array
from foodchain.model.model import Model
from foodchain.simulation.orbits import Orbit

__all__ = [
    "colour",
    "curves",
    "diagram",
    "explain",
    "label",
    "panels",
    "phase_portrait",
    "roots",
    "show",
    "spectrum",
    "time_series",
]

LINES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "not decided")}
MARKS = {"hopf": ("o", "Hopf"), "fold": ("s", "fold"), "branch-point": ("D", "branch point")}


def legend(ax: Axes) -> None:
    """A legend above the axes, where it hides nothing, with each label once."""
    handles, names = ax.get_legend_handles_labels()
    entries = dict(zip(names, handles))
    if entries:
        room = 17 * ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi  # in letters
        rows = int(np.ceil(sum(min(len(name.replace("$", "")), 24) + 7 for name in entries) / room / 1.15))
        columns = -(-len(entries) // rows)
        ax.legend(entries.values(), entries, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        ax.set_title(ax.get_title("left"), pad=10 + 14 * rows)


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


def time_series(orbit: Orbit, states: Sequence[str] | None = None, ax: Axes | None = None, **look: Any) -> Axes:
    """States against time. One that would be too small to see is magnified by a power of ten, and says so."""
    names = list(states or orbit.model.states)
    look = {"xlabel": "time $t$", "ylabel": label(orbit.model, names[0]) if len(names) == 1 else "level"} | look
    ax, tallest = ax or panels(), max(np.abs(orbit[name]).max() for name in names)
    for name in names:
        ratio = tallest / (np.abs(orbit[name]).max() or tallest or 1)
        factor = 10 ** int(np.log10(ratio)) if 20 < ratio < 1e12 and "yscale" not in look else 1
        times = f" × {factor:g}" if factor > 1 else ""
        style: dict[str, Any] = {
            "color": colour(orbit.model, name),
            "label": label(orbit.model, name) + times,
            "gid": name + times,
        }
        ax.plot(orbit.t, factor * orbit[name], **style)
    ax.set(**look)
    if len(names) > 1:
        legend(ax)
    if orbit.blow_up is not None:
        ax.axvline(orbit.blow_up, color=GREY, linestyle=":")
    return ax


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
        ax.plot(*(orbit[name] for name in names), color="#5B7C99", linewidth=0.7, gid=f"orbit {i + 1}")
        ax.plot(*(orbit[name][:1] for name in names), ".", color="#5B7C99")
    if cycle is not None:
        ax.plot(*(cycle[name] for name in names), color="#D55E00", linewidth=2, gid="cycle")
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
        ax.zaxis.labelpad = 9
    return ax


def by_stability(ax: Axes, x: Array, y: Array, stable: Sequence[bool | None], name: str, **style: Any) -> None:
    """A curve, solid where stable and dashed where not. `stable[i]` holds between points i and i + 1."""
    for verdict, run in groupby(range(len(stable)), stable.__getitem__):
        steps = list(run)
        part = slice(steps[0], steps[-1] + 2)
        ax.plot(x[part], y[part], LINES[verdict][0], gid=f"{name}, {LINES[verdict][1]}", **style)


def mark(ax: Axes, point: Bifurcation, x: float, y: float) -> None:
    """A bifurcation point, with the marker of its kind."""
    marker, words = MARKS[point.kind]
    fill = "#D55E00" if marker == "o" else "white"
    ax.plot(x, y, marker, color="black", markerfacecolor=fill, markersize=6, label=words, zorder=5, gid=point.kind)


def diagram(result: Diagram, quantity: str | None = None, ax: Axes | None = None, **look: Any) -> Axes:
    """A state, or any expression, along each branch. Branches that lack a population are grey."""
    ax, model = ax or panels(), result.model
    quantity = quantity or model.states[-1]

    def height(value: float, state: Iterable[float]) -> float:
        return float(model.evaluate(quantity, np.array([*state]), {result.parameter: value}))

    for i, branch in enumerate(result.branches, 1):
        y = np.array([height(value, state) for value, *state in zip(branch.values, *branch.states.values())])
        style = (
            {"color": GREY, "linewidth": 1.1} if branch.absent else {"color": colour(model, quantity), "linewidth": 2}
        )
        by_stability(ax, branch.values, y, branch.stable, f"branch {i}", **style)
    for verdict, (dashes, words) in LINES.items():
        if any(verdict in branch.stable for branch in result.branches):
            ax.plot([], [], dashes, color="black", linewidth=1.1, label=words)
    for point in result.points:
        mark(ax, point, point.value, height(point.value, point.state.values()))
    if not result.branches:
        explain(ax, "No branch of equilibria was found in this range.")
    ylabel = label(model, quantity) if quantity.isidentifier() else literal(quantity)
    ax.set(**{"xlabel": label(model, result.parameter), "ylabel": ylabel, "xlim": result.range} | look)
    if "ylim" not in look:
        _crop_runaways(ax)
    legend(ax)
    return ax


def _crop_runaways(ax: Axes) -> None:
    """A branch that runs off to infinity must not flatten the others."""
    across, typical = np.linspace(*ax.get_xlim(), 200), []
    for line in ax.lines:
        x, y = (np.asarray(values, dtype=float) for values in line.get_data())
        if len(x):
            within = across[(across >= x.min()) & (across <= x.max())]
            typical.append(
                np.percentile(np.abs(np.interp(within, np.sort(x), y[np.argsort(x)])), 85) if len(within) > 5 else 0
            )
    limit, (low, high) = 2 * np.nanmax(typical, initial=0), ax.get_ylim()
    if limit and max(-low, high) > 10 * limit:
        ax.set_ylim(max(low, -limit) if ax.dataLim.y0 < 0 else -0.05 * limit, min(high, limit))


def roots(values: Any, ax: Axes | None = None, **look: Any) -> Axes:
    """Eigenvalues or characteristic roots in the complex plane: filled if they decay, open if not."""
    ax, values = ax or panels(), np.asarray(values, dtype=complex)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for name, chosen, fill in (("decaying", values.real < 0, "black"), ("not decaying", values.real >= 0, "white")):
        ax.plot(values[chosen].real, values[chosen].imag, "o", color="black", markerfacecolor=fill, gid=name)
    ax.set(**{"xlabel": "real part", "ylabel": "imaginary part"} | look)
    return ax


def spectrum(result: Spectrum, model: Model, ax: Axes | None = None, **look: Any) -> Axes:
    """The spectral density of each state, or why there is none."""
    look = {"xlabel": r"frequency $\omega$", "ylabel": "spectral density"} | look
    if result.total is None:
        return explain(curves([], {}, ax, **look), result.note)
    scale = "log" if all(density.min() > 0 for density in result.total.values()) else "linear"
    return curves(result.omega, result.total, ax, model, **{"yscale": scale} | look)
