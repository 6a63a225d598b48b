"""Making a figure, showing it, and saving it with the numbers behind it."""

import io
import re
from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from foodchain.display.prose import say
from foodchain.display.style import styled
from foodchain.errors import InputError, quoted, whole
from foodchain.paths import output_folder, write_whole
from foodchain.tables import Table

_MOST_POINTS = 300
_MOST_PANELS = 50  # in a row or a column
_MOST_INCHES = 600  # Matplotlib draws at most 65,536 pixels a side


@styled()
def panels(columns: int = 1, rows: int = 1, *, solid: Collection[int] = (), height: float = 3.4) -> Any:
    """The axes of a new figure, at a width that suits a page.

    Args:
        columns: How many side by side.
        rows: How many one above another.
        solid: The numbers of those with three dimensions.
        height: Of a row, in inches.

    Returns:
        A list of axes, row by row, or the only one.

    >>> len(fc.plot.panels(2, 2))
    4
    """
    columns, rows = whole("columns", columns, 1, _MOST_PANELS), whole("rows", rows, 1, _MOST_PANELS)
    if not (isinstance(height, Real) and 0 < height * rows <= _MOST_INCHES):
        raise InputError(f"height is {quoted(height)}. Give that of a row in inches, such as 3.4.")
    figure = plt.figure(figsize=(6.4 if columns * rows == 1 else 9.6, height * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns, width_ratios=[1.45 if i in solid else 1 for i in range(columns)])
    axes = [figure.add_subplot(grid[i], projection="3d" if i in solid else None) for i in range(rows * columns)]
    for ax in axes if solid and rows == 1 else ():  # a flat panel need not be as tall as a solid one
        ax.set_box_aspect(None if ax.name == "3d" else 0.85)
    return axes if len(axes) > 1 else axes[0]


@styled()
def legend(ax: Axes) -> None:
    """A legend above the axes, where it hides nothing, with each label once. The same one above serves for both.

    Args:
        ax: The axes.

    >>> ax = fc.plot.curves([0, 1], {"gain": [0, 2]})
    >>> fc.plot.legend(ax)
    >>> ax.get_legend().get_texts()[0].get_text()
    'gain'
    """
    handles, names = ax.get_legend_handles_labels()
    entries = dict(zip(names, handles))
    left, bottom = ax.get_position(original=True).p0
    above = (a for a in ax.figure.axes if (p := a.get_position(original=True)).x0 == left and p.y0 > bottom)
    if entries and not any(a.get_legend() and a.get_legend_handles_labels()[1] == names for a in above):
        room = 18 * ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi  # in letters
        widths = [len(re.sub(r"\\[a-z]+", "x", name).translate(str.maketrans("", "", "${}_^"))) + 7 for name in entries]
        fits = (n for n in range(len(widths), 1, -1) if sum(map(max, np.array_split(widths, n))) <= room)
        rows = -(-len(widths) // next(fits, 1))
        columns = -(-len(widths) // rows)
        ax.legend(entries.values(), entries, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
        ax.set_title(ax.get_title("left"), pad=10 + 14 * rows)


@styled()
def explain(ax: Axes, text: str) -> Axes:
    """Put words where there is nothing to draw.

    Args:
        ax: The empty axes.
        text: The reason.

    Returns:
        The axes.

    >>> fc.plot.explain(fc.plot.panels(), "No cycle.").texts[0].get_text()
    'No cycle.'
    """
    write = getattr(ax, "text2D", ax.text)
    write(0.5, 0.5, re.sub(r"(.{25,40})\s", "\\1\n", text), transform=ax.transAxes, ha="center", va="center")
    return ax


@styled()
def show(name: str, caption: str, figure: Figure | None = None) -> None:
    """Show a figure over its caption. A build also saves it as PNG and PDF, with the numbers behind it.

    Args:
        name: For its files.
        caption: Also its alternative text.
        figure: By default the current one.

    >>> orbit = fc.simulate(fc.load("mangrove"), 100)
    >>> ax = fc.plot.time_series(orbit)
    >>> fc.plot.show("first_orbit", "The chain from its usual start.")
    """
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"{name!r} cannot name a figure's files. Use letters, digits, - and _.")
    figure = figure or plt.gcf()
    if folder := output_folder():
        _fix_layout(figure)
    png = _rendered(figure, "png", {"Software": None})
    if folder:
        write_whole(folder / "figures" / f"{name}.png", png)
        write_whole(folder / "build" / "pdf" / f"{name}.pdf", _rendered(figure, "pdf", {"CreationDate": None}))
        write_whole(folder / "data" / "results" / f"{name}.csv", plotted_numbers(figure).csv().encode())
    if hasattr(get_ipython(), "kernel"):  # a terminal cannot show a picture
        show_picture(png, caption, round(100 * figure.get_figwidth()))
    else:
        plt.show()
        if plt.isinteractive():  # the window stays up while the user types
            return
    plt.close(figure)


def show_picture(png: bytes, caption: str, width: int) -> None:
    """Show a picture, with its caption as the alternative text too."""
    words = re.sub(r"[$\\{}]", "", caption)
    bundle = {"image/png": png, "text/plain": f"Figure: {words}"}
    display(bundle, metadata={"image/png": {"alt": words, "width": width}}, raw=True)
    say(f"*{caption}*")


def _fix_layout(figure: Figure) -> None:
    """Lay a figure out once for all its files. Otherwise each is drawn twice, the first time only to be measured."""
    if engine := figure.get_layout_engine():
        on_screen = figure.dpi
        figure.set_dpi(plt.rcParams["savefig.dpi"])  # the sizes of letters depend on it
        engine.execute(figure)
        figure.set_dpi(on_screen)
        figure.set_layout_engine(None)


def _rendered(figure: Figure, kind: str, metadata: dict[str, None]) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata=metadata, dpi=300 if kind == "pdf" else None)
    return buffer.getvalue()


def plotted_numbers(figure: Figure) -> Table:
    """The points of each named line in a figure, thinned evenly to a few hundred."""

    def rows() -> Iterator[tuple[object, ...]]:
        for panel, ax in enumerate(figure.axes, 1):
            for line in ax.lines:
                series = line.get_gid() or str(line.get_label())
                points = np.array(getattr(line, "get_data_3d", line.get_data)(), dtype=float).T
                if not series.startswith("_") and len(points):
                    chosen = np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))
                    yield from ((panel, series, *point, None)[:5] for point in points[chosen].tolist())

    return Table(("panel", "series", "horizontal", "vertical", "third"), list(rows()))
