"""Figures over parameters or starting states: bifurcation diagrams, orbit diagrams and basins."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from foodchain.analysis.communities import is_web
from foodchain.analysis.diagrams import Bifurcation, Diagram
from foodchain.analysis.plane import Plane
from foodchain.display.figures import explain, legend, panels
from foodchain.display.labels import CYCLE, DOUBT, GREY, colour, label, literal
from foodchain.display.resting import size_if_cancelled, size_if_never_present, widen
from foodchain.display.style import styled
from foodchain.dynamics.basins import Basins
from foodchain.dynamics.chaos import OrbitDiagram
from foodchain.dynamics.cycle_diagram import CycleDiagram, smoother
from foodchain.errors import InputError, require_result
from foodchain.model.algebra import Array
from foodchain.model.bookkeeping import dynamic_states
from foodchain.model.system import FEW_STATES
from foodchain.status import warning_if_late
from foodchain.tolerances import NEGLIGIBLE, SAME

LINES = {True: ("-", "stable"), False: ("--", "unstable"), None: (":", "not decided")}
MARKS = {
    "hopf": ("o", "Hopf"),
    "fold": ("s", "fold"),
    "branch-point": ("D", "branch point"),
    "cycle-fold": ("<", "cycle fold"),
    "period-doubling": ("v", "doubling"),
    "torus": ("p", "torus"),
    "connecting-orbit": ("X", "connection"),
    "bautin": ("^", "Bautin"),
    "bogdanov-takens": ("P", "Bogdanov–Takens"),
    "cusp": ("h", "cusp"),
    "zero-hopf": ("d", "zero-Hopf"),
    "double-hopf": ("*", "double Hopf"),
}
CURVES = {
    "fold": ("black", "-", "fold"),
    "branch-point": ("#0072B2", "-.", "invasion"),
    "cycle-fold": ("#009E73", "-", "cycle fold"),
    "period-doubling": ("#CC79A7", "-", "doubling"),
    "torus": ("#E69F00", "--", "torus"),
    "connecting-orbit": ("#882255", (0, (4, 1, 1, 1, 1, 1)), "connection"),
}


def _by_stability(ax: Axes, x: Array, y: Array, stable: Sequence[bool | None], name: str, **style: Any) -> None:
    """A curve, solid where stable and dashed where not. `stable[i]` holds between points i and i + 1."""
    for verdict, run in groupby(range(len(stable)), stable.__getitem__):
        steps = list(run)
        part = slice(steps[0], steps[-1] + 2)
        # Two dashed lines on one path would fill each other's gaps. So gaps are painted, beneath every solid line.
        gaps = {} if verdict else {"gapcolor": "white", "zorder": 1.9 + style.get("linewidth", 0) / 100}
        ax.plot(x[part], y[part], LINES[verdict][0], gid=f"{name}, {LINES[verdict][1]}", **style, **gaps)


def _doubt(ax: Axes, is_confirmed: bool, x: Array, y: Array) -> None:
    """A pale band beneath a curve that could not be checked."""
    if not is_confirmed:
        ax.plot(x, y, color=DOUBT, linewidth=7, zorder=1, label="unconfirmed", gid="unconfirmed")


def _mark(ax: Axes, point: Bifurcation, x: float, y: float) -> None:
    """A bifurcation point, with the marker of its kind."""
    marker, words = MARKS[point.kind]
    fill = CYCLE if marker == "o" else "white"
    edge, fill, doubt = ("black", fill, "") if point.confirmed else (GREY, "none", " (unconfirmed)")
    look: dict[str, Any] = {"color": edge, "markerfacecolor": fill, "markersize": 6, "zorder": 5}
    ax.plot(x, y, marker, label=words + doubt, gid=point.kind + doubt, **look)


@styled()
@warning_if_late("Not every cycle in the figure was checked")
def diagram(result: Diagram | CycleDiagram, quantity: str | None = None, ax: Axes | None = None, **look: Any) -> Axes:
    """A bifurcation diagram: solid where stable and dashed where not. Branches that lack a population are grey.

    Args:
        result: From `fc.bifurcations`, or from `fc.cycles` to add each cycle's least and greatest value.
        quantity: A state or an expression. By default the last state that does not only accumulate.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> model = fc.define({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 10}, initial={"x": 1})
    >>> fc.plot.diagram(fc.bifurcations(model, r=(0.5, 2))).get_xlabel()
    '$r$'
    """
    require_result(result, Diagram | CycleDiagram, "bifurcations or fc.cycles")
    cycles, result = (result, result.equilibria) if isinstance(result, CycleDiagram) else (None, result)
    ax, model = ax or panels(), result.model
    quantity = quantity or liveliest(result, 1)[0]

    def height(value: float, state: Iterable[float]) -> float:
        return float(model.evaluate(quantity, np.array([*state]), {result.parameter: value}))

    for i, branch in enumerate(result.branches, 1):
        y = np.array([height(value, state) for value, *state in zip(branch.values, *branch.states.values())])
        lacks = quantity in branch.absent if is_web(model) else branch.absent  # in a web, someone is always absent
        style = {"color": GREY, "linewidth": 1.1} if lacks else {"color": colour(model, quantity), "linewidth": 2}
        _by_stability(ax, branch.values, y, branch.stable, f"branch {i}", **style)
        _doubt(ax, branch.confirmed, branch.values, y)
    least = SAME * np.ptp(result.range)  # stability is undecided on a point itself
    drawn: list[Any] = [*result.branches, *(cycles.branches if cycles else ())]
    seen = {v for b in drawn for v, step in zip(b.stable, np.diff(b.values)) if v is not None or abs(step) > least}
    for verdict, (dashes, words) in LINES.items():
        if verdict in seen:
            ax.plot([], [], dashes, color="black", linewidth=1.1, label=words)
    for point in result.points:
        _mark(ax, point, point.value, height(point.value, point.state.values()))
    if cycles:
        _draw_cycles(ax, cycles, quantity)
    if not (result.branches or (cycles and cycles.branches)):
        explain(ax, "No branch of equilibria was found in this range.")
    ylabel = label(model, quantity) if quantity.isidentifier() else literal(quantity)
    ax.set(**{"xlabel": label(model, result.parameter), "ylabel": ylabel, "xlim": result.range} | look)
    is_flat = widen(ax, "y", size_if_cancelled(result, quantity, ax.dataLim.intervaly))
    if not is_flat and "ylim" not in look and "yscale" not in look:
        _crop_runaways(ax)
    for line in ax.lines:  # a point at an end of the range is drawn whole
        if line.get_marker() != "None" and ax.viewLim.padded(NEGLIGIBLE).count_contains(line.get_xydata()) == 1:
            line.set(clip_on=False, in_layout=False)
    legend(ax)
    return ax


def liveliest(result: Diagram, count: int) -> list[str]:
    """The states to draw: the last few, or in a large model those that change most along the branches."""
    states = dynamic_states(result.model)
    if len(states) <= FEW_STATES or not result.branches:
        return list(states[-count:])
    return sorted(states, key=lambda name: -np.ptp(np.concatenate([b.states[name] for b in result.branches])))[:count]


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
    limit, (low, high) = 2 * np.nan_to_num(typical).max(initial=0), ax.get_ylim()
    if limit and max(-low, high) > 10 * limit:
        ax.set_ylim(max(low, -limit) if ax.dataLim.y0 < 0 else -0.05 * limit, min(high, limit))


def _draw_cycles(ax: Axes, result: CycleDiagram, state: str) -> None:
    if state not in result.equilibria.model.states:
        raise InputError(f"cycles are drawn for a state, and {state!r} is none. Choose a state.")
    drawn = np.concatenate([ax.get_ylim(), *(side[state] for b in result.branches for side in (b.min, b.max))])
    sizes = np.array([np.ptp(result.equilibria.range), np.ptp(drawn)])
    for i, branch in enumerate(smoother(result, state, sizes), 1):
        for side, heights in (("min", branch.min), ("max", branch.max)):
            _by_stability(
                ax, branch.values, heights[state], branch.stable, f"cycle {i} {side}", color=CYCLE, linewidth=1.3
            )
            _doubt(ax, branch.confirmed, branch.values, heights[state])
        ax.plot([], [], color=CYCLE, linewidth=1.3, label="cycle's range")
    for point in result.points:
        _mark(ax, point, point.value, point.state[state])


@styled()
def plane(result: Plane, ax: Axes | None = None, names: Mapping[str, Any] | None = None, **look: Any) -> Axes:
    """Bifurcation curves and named regions. A Hopf curve is solid where supercritical, and dashed where not.

    Args:
        result: From `fc.bifurcation_curves` or `fc.cycle_curves`.
        ax: The axes to draw on. By default a new figure's.
        names: Your own words for regions, each with a place inside its region. They replace the result's.
            A name for which there is no room nearby is left out.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> model = fc.define({"x": "x*(a - b - x)"}, {"a": 1, "b": 0.5})
    >>> fc.plot.plane(fc.bifurcation_curves(model, a=(0, 1), b=(0, 1))).get_xlabel()
    '$a$'
    """
    require_result(result, Plane, "bifurcation_curves")
    ax, (first, second) = ax or panels(height=4.2), result.ranges
    for i, curve in enumerate(result.curves, 1):
        x, y = curve.parameters.values()
        _doubt(ax, curve.confirmed, x, y)
        if curve.l1 is None:
            shade, dashes, words = CURVES[curve.kind]
            ax.plot(x, y, color=shade, linestyle=dashes, label=words, gid=f"{curve.kind} {i}", linewidth=1.2)
            continue
        pairs = np.nan_to_num(curve.l1[:-1]) + np.nan_to_num(curve.l1[1:])
        gentle = [bool(pair < 0) if pair else None for pair in pairs]
        _by_stability(ax, x, y, gentle, f"hopf {i}", color=CYCLE)
        for kind, words in ((True, "$l_1 < 0$"), (False, "$l_1 > 0$"), (None, "degenerate")):
            if kind in gentle:
                ax.plot([], [], LINES[kind][0], color=CYCLE, label=f"Hopf, {words}")
    for point in result.points:
        _mark(ax, point, *point.parameters.values())
    if not (result.curves or result.regions):
        explain(ax, "No bifurcation curve was found in this box.")
    ax.set(xlabel=label(result.model, first), ylabel=label(result.model, second))
    ax.set(**{"xlim": result.ranges[first], "ylim": result.ranges[second]} | look)
    found = [(literal(region.name), tuple(region.parameters.values())) for region in result.regions]
    _name_regions(ax, found if names is None else names.items(), result)
    legend(ax)
    return ax


def _name_regions(ax: Axes, names: Iterable[tuple[str, Any]], result: Plane) -> None:
    """A name that would cover a curve or another name stands above or below with an arrow, or is left out."""
    scale = 72 / ax.figure.dpi  # to points
    paths = [scale * ax.transData.transform(np.transpose([*c.parameters.values()])) for c in result.curves]
    taken = np.vstack([np.empty((0, 2)), *(np.linspace(p[:-1], p[1:], 40).reshape(-1, 2) for p in paths)])
    corners = scale * ax.bbox.get_points()
    for name, place in names:
        lines = name.replace(" without", "\nwithout").replace(": ", ":\n").splitlines()
        half = np.array([2.1 * max(map(len, lines)), 4.5 * len(lines)])
        for offset in ((0, 0), (0, -22), (0, 22)):
            centre = scale * ax.transData.transform(place) + offset
            inside = offset == (0, 0) or ((corners[0] < centre - half) & (centre + half < corners[1])).all()
            if inside and (np.abs(taken - centre) > half).any(axis=1).all():
                line = {"arrowstyle": "->", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0} if any(offset) else None
                font: dict[str, Any] = {"ha": "center", "va": "center", "size": 8.5, "style": "italic"}
                ax.annotate("\n".join(lines), place, offset, textcoords="offset points", arrowprops=line, **font)
                taken = np.vstack([taken, centre + half * np.mgrid[-1:1:9j, -1:1:5j].reshape(2, -1).T])
                break


@styled()
def orbit_diagram(result: OrbitDiagram, ax: Axes | None = None, **look: Any) -> Axes:
    """A dot for each late maximum or yearly sample: one line for a cycle, two after a doubling, a cloud for chaos.

    Args:
        result: From `fc.orbit_diagram`.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> model = fc.define({"x": "r*x*(1 - x/K)"}, {"r": 1, "K": 10}, initial={"x": 1})
    >>> fc.plot.orbit_diagram(fc.orbit_diagram(model, "x", K=(5, 9), count=3)).get_xlabel()
    '$K$'
    """
    require_result(result, OrbitDiagram, "orbit_diagram")
    ax, model = ax or panels(), result.model
    x, y = np.repeat(result.values, [len(heights) for heights in result.maxima]), np.concatenate(result.maxima)
    words = label(model, result.state)
    dots: dict[str, Any] = {"markersize": 1.2, "markeredgewidth": 0, "rasterized": True, "gid": "maxima"}
    (line,) = ax.plot(x, y, "o", color=colour(model, result.state), **dots)
    ax.set(xlabel=label(model, result.parameter), xlim=result.values[[0, -1]])
    ax.set(**{"ylabel": f"{words}, once a period" if result.once_a_period else f"maxima of {words}"} | look)
    if widen(ax, "y", size_if_never_present(result)):
        line.set_markersize(2.5 * line.get_markersize())  # there is no cloud that fine dots would resolve
    return ax if len(x) else explain(ax, " ".join(result.notes))


@styled()
def basins(result: Basins, ax: Axes | None = None, **look: Any) -> Axes:
    """Each start in the colour of its attractor. Undecided starts are white.

    Args:
        result: From `fc.basins`.
        ax: The axes to draw on. By default a new figure's.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> model = fc.define({"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 2*x)"})
    >>> fc.plot.basins(fc.basins(model, {"x": (0, 1), "y": (0, 1)}, 100, size=4)).get_xlabel()
    'starting $x$'
    """
    require_result(result, Basins, "basins")
    ax, (first, second) = ax or panels(height=4.2), result.axes
    shades = ["white", *["#8FC7E8", "#F2C879", "#7FCEB8", "#E5BCD3", "#BBBBBB", "#EAAE7F"] * 3]
    x, y = result.axes.values()
    ax.pcolormesh(x, y, result.labels, cmap=ListedColormap(shades), vmin=-1.5, vmax=len(shades) - 1.5, rasterized=True)
    names = [
        {"equilibrium": "rest", "irregular": "irregular motion"}.get(ending.kind, ending.kind)
        + f" without {', '.join(map(literal, ending.lost))}" * bool(ending.lost)
        for ending in result.attractors
    ]
    for k, words in enumerate(names):
        number = f" ({names[: k + 1].count(words)})" * (names.count(words) > 1)
        ax.plot([], [], "s", color=shades[k + 1], markersize=9, label=words + number)
        rows, columns = np.nonzero((result.labels[1:] == k) != (result.labels[:-1] == k))
        ax.plot(x[columns], y[rows], linestyle="none", gid=f"edge of basin {k + 1}")  # for the saved numbers
    if (result.labels < 0).any():
        ax.plot([], [], "s", color=GREY, markerfacecolor="white", markersize=9, label="undecided")
    ax.set(
        **{"xlabel": f"starting {label(result.model, first)}", "ylabel": f"starting {label(result.model, second)}"}
        | look
    )
    legend(ax)
    return ax
