"""Orbits in two or three states."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.proj3d import proj_transform

from foodchain.analysis.equilibria import Equilibrium
from foodchain.display.figures import legend, panels
from foodchain.display.labels import CYCLE, DOUBT, ORBIT, label
from foodchain.display.resting import error_share, is_constant, size_if_lost, widen
from foodchain.display.style import styled
from foodchain.model.algebra import Array
from foodchain.model.bookkeeping import dynamic_states
from foodchain.model.model import Model
from foodchain.simulation.orbits import Orbit
from foodchain.tolerances import SAME, TINY

_AROUND = np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)
_AWAY = 0.055  # of the picture: from a point to its name


@styled()
def phase_portrait(
    orbits: Orbit | Sequence[Orbit],
    states: Sequence[str] | None = None,
    equilibria: Iterable[Equilibrium] | Mapping[str, Equilibrium] = (),
    ax: Any = None,
    cycle: Orbit | None = None,
    **look: Any,
) -> Axes:
    """Orbits in two or three states, with time left out. Stable equilibria are filled, and others open.

    Args:
        orbits: One orbit, or several.
        states: Two or three names. By default the first.
        equilibria: Those to mark, or a dictionary of them by the names to write.
        ax: The axes to draw on. By default a new figure's.
        cycle: An orbit to draw in bold.
        **look: Passed to `ax.set`, as in title= or xlim=.

    Returns:
        The axes.

    >>> orbit = fc.simulate(fc.load("mangrove"), 100)
    >>> fc.plot.phase_portrait(orbit, ["y", "z"]).get_xlabel()
    'detritivores $y$'
    """
    orbits = [orbits] if isinstance(orbits, Orbit) else list(orbits)
    model = orbits[0].model
    names = list(states or default_states(model, 3))
    ax = ax or panels(solid=[0] if len(names) == 3 else [], height=5.4 if len(names) == 3 else 4.4)
    error = min(map(error_share, orbits))
    for i, orbit in enumerate(orbits):
        ax.plot(*(orbit[name] for name in names), color=ORBIT, linewidth=0.7, gid=f"orbit {i + 1}")
        at_start = np.isclose(orbit.values, orbit.values[0], rtol=SAME, atol=0).all(axis=1)
        if all(is_constant(orbit[name], error) or size_if_lost(orbit, name) for name in names):
            ax.plot(*(orbit[name][-1:] for name in names), "o", color=ORBIT, gid=f"orbit {i + 1} at rest")
        elif not at_start[-1]:  # a cycle has no start to mark
            ax.plot(*(orbit[name][:1] for name in names), ".", color=ORBIT)
    if cycle is not None:
        ax.plot(*(cycle[name] for name in names), color=CYCLE, linewidth=2, gid="cycle")
    marked = list(equilibria.items() if isinstance(equilibria, Mapping) else (("", point) for point in equilibria))
    places = np.reshape([[point.state[name] for name in names] for _, point in marked], (-1, len(names)))
    for place, (_, point) in zip(places, marked):
        fill = "black" if point.stable else "white"
        ax.plot(*place[:, None], "o", color="black", markerfacecolor=fill, zorder=5, gid="equilibrium")
        if not point.confirmed:
            ax.plot(*place[:, None], "o", color=DOUBT, markersize=15, zorder=4.5, label="unconfirmed")
            legend(ax)
    ax.set(**{f"{axis}label": label(model, name) for axis, name in zip("xyz", names)} | look)
    for axis, name in zip("xyz", names):
        widen(ax, axis, min(size_if_lost(orbit, name) for orbit in orbits), error)
    if len(names) == 3:
        _turn(ax)
    paths = np.vstack([np.column_stack([orbit[name] for name in names]) for orbit in (*orbits, cycle or orbits[0])])
    _name_points(ax, [text for text, _ in marked], places, paths)
    return ax


def default_states(model: Model, most: int) -> list[str]:
    """The first states, for the axes of a portrait. One that only accumulates is taken if there would not be two."""
    dynamic = dynamic_states(model)
    return list((dynamic if len(dynamic) > 1 else model.states)[:most])


def _turn(ax: Any) -> None:
    """A view in which the three axes' numbers and names stay apart."""
    ax.set_box_aspect((4, 4.6, 3.8), zoom=0.88)
    ax.view_init(elev=22, azim=38)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_pane_color("white")
    ax.tick_params(pad=0)
    ax.zaxis.set_tick_params(pad=4)
    ax.zaxis.set_rotate_label(False)
    ax.set_zlabel(ax.get_zlabel(), rotation=90, labelpad=7)


def _name_points(ax: Any, texts: list[str], places: Array, paths: Array) -> None:
    """Each name goes to the side of its point that is furthest from the orbits, the points and the other names."""
    if not any(texts):
        return

    def seen(points: Array) -> Array:
        x, y = (proj_transform(*points.T, ax.get_proj()) if points.shape[1] == 3 else points.T)[:2]
        return np.array([x, y])

    spots, lines = seen(places), seen(paths)
    size = np.ptp(np.hstack([spots, lines]), axis=1)[:, None] + TINY
    marks, lines = ([1, 1j] @ (points / size) for points in (spots, lines))
    taken = list(marks)
    for text, spot, mark in zip(texts, spots.T, marks):
        trials = mark + _AWAY * _AROUND
        room = [np.abs(trials[:, None] - others).min(axis=1) for others in (np.array(taken), lines)]
        on_the_axis = trials.imag < (min(marks.imag.min(), lines.imag.min()) if places.shape[1] == 2 else mark.imag)
        way = _AROUND[(room[0] + np.minimum(room[1], _AWAY) - on_the_axis).argmax()]
        taken.append(mark + _AWAY * way)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 0.5}
        offset = {"xytext": (13 * way.real, 13 * way.imag), "textcoords": "offset points", "bbox": backing}
        ax.annotate(text, spot, ha="center", va="center", zorder=1e6, annotation_clip=False, **offset)
