"""The look of our figures. It gives way to the user's own Matplotlib settings, and leaves them as they were."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from threading import RLock
from typing import Any

import matplotlib
from matplotlib.colors import to_hex, to_rgba
from matplotlib.font_manager import FontProperties

STYLE: Any = matplotlib.rc_params_from_file(Path(__file__).with_name("foodchain.mplstyle"), use_default_template=False)
_FONT_SIZES: Any = ("axes.titlesize", "legend.fontsize", "xtick.labelsize", "ytick.labelsize")
_NOTE_SIZE = 8.5  # points
SMALLEST_FONT = 7  # points, as most journals allow. Only sizes of our own choosing are ever shrunk to it
_DRAWING = RLock()
_is_styled = ContextVar("styled", default=False)


def use_style() -> None:
    """Give every later figure our look, also what you add by Matplotlib's own calls.

    Without it, `fc.plot` styles only what it draws, and leaves Matplotlib's settings alone.

    >>> import matplotlib
    >>> fc.plot.use_style()
    >>> matplotlib.rcParams["axes.spines.top"]
    False
    """
    matplotlib.rcParams.update(STYLE)


@contextmanager
def using(settings: Mapping[Any, Any]) -> Iterator[None]:
    """Some settings for a while.

    Matplotlib's `rc_context` would also undo what a backend sets when it starts, and Jupyter would show no figure.
    """
    with _DRAWING:
        before = {key: matplotlib.rcParams[key] for key in settings}
        matplotlib.rcParams.update(settings)
        try:
            yield
        finally:
            matplotlib.rcParams.update(before)


@contextmanager
def styled() -> Iterator[None]:
    """Our look for a while, in all that the user has not set. It serves as a decorator."""
    with _DRAWING, using({} if _is_styled.get() else _left_to_us()):
        token = _is_styled.set(True)
        try:
            yield
        finally:
            _is_styled.reset(token)


def _left_to_us() -> dict[str, Any]:
    """Our settings, less those that the user has changed from Matplotlib's, or from ours after `use_style`."""
    now, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    is_in_use = now["svg.hashsalt"] == STYLE["svg.hashsalt"]
    untouched = STYLE if is_in_use else defaults
    settings = {key: value for key, value in STYLE.items() if now[key] == untouched[key]}
    if "font.size" not in settings:  # our sizes are in points, whereas Matplotlib's follow the font's
        settings |= {key: defaults[key] for key in _FONT_SIZES if key in settings}
    return settings


def is_ours(key: Any) -> bool:
    """Whether a setting has our value, while we draw."""
    return bool(matplotlib.rcParams[key] == STYLE[key])


def has_our_fonts() -> bool:
    """Whether the user has left the sizes of fonts to us."""
    return all(map(is_ours, ("font.size", *_FONT_SIZES)))


def line_width(usual: float) -> float:
    """A width of ours, in proportion to the user's width of lines."""
    return usual * (matplotlib.rcParams["lines.linewidth"] / STYLE["lines.linewidth"])


def marker_size(usual: float) -> float:
    """A size of ours, in proportion to the user's size of markers."""
    return usual * (matplotlib.rcParams["lines.markersize"] / matplotlib.rcParamsDefault["lines.markersize"])


def note_size() -> float:
    """The size of words inside the axes, in points."""
    if is_ours("legend.fontsize") and is_ours("font.size"):
        return _NOTE_SIZE
    in_legend = FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    return min(in_legend, matplotlib.rcParams["font.size"])


def ink() -> Any:
    """Black, unless the user writes in another colour."""
    return matplotlib.rcParams["text.color"]


def paper() -> Any:
    """White, unless the user's axes have another colour."""
    behind = matplotlib.rcParams["axes.facecolor"]
    return behind if to_rgba(behind)[3] else "white"


def palette() -> list[str]:
    """The colours of the cycle that is in force."""
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", [ink()])
    return [shade if isinstance(shade, str) else to_hex(shade) for shade in colours]
