"""A legend above the axes, which takes as many columns as they have room for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.offsetbox import VPacker
from matplotlib.transforms import Bbox

from foodchain.display.style import SMALLEST_FONT, has_our_fonts
from foodchain.display.wrapping import Wording

_MOST_OF_THE_HEIGHT = 0.25  # of the figure: a taller legend is set more tightly
_TIGHT = 0.5  # of the usual gaps between rows and columns


def within_width(box: Bbox, ax: Any) -> Bbox:
    """A box cut to the width of the axes. What will be wrapped to that width must not claim more of the layout."""
    left, right = np.clip(box.intervalx, *ax.bbox.intervalx)
    return Bbox.from_extents(left, box.y0, right, box.y1)


class FlowingLegend(Legend):
    """Its entries are arranged anew in place, so that what the user changes in it is kept."""

    def __init__(self, ax: Axes, entries: Mapping[str, Artist]) -> None:
        self._lift = 0.0  # points
        super().__init__(
            ax, list(entries.values()), list(entries), loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0
        )
        self._table: Any = self.get_children()[0].get_children()[1]  # beneath the title
        self._entries: list[Any] = list(self._table.get_children()[0].get_children())
        self._wording = Wording()
        self.shape: tuple[float, ...] = ()  # all that decides its height
        self._may_shrink = has_our_fonts()
        ax.legend_ = self

    def remove(self) -> None:
        """Take the legend off its axes."""
        ax: Any = self.axes
        if ax.legend_ is self:
            ax.legend_ = None

    def get_bbox_to_anchor(self) -> Any:
        """The anchor, above any power of ten at the top of the vertical axis."""
        return super().get_bbox_to_anchor().frozen().translated(0, self._lift_in_pixels())

    def _lift_in_pixels(self) -> float:
        return self._lift * self.figure.dpi / 72

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        """What the layout must make room for."""
        box = self.get_window_extent(renderer)
        return within_width(box, self.axes) if self.is_above(renderer) else box

    def is_above(self, renderer: Any) -> bool:
        """Whether it is still where we put it."""
        box, ax = self.get_window_extent(renderer), self.axes
        return ax is not None and np.allclose(box.p0, ax.bbox.corners()[1] + (0, self._lift_in_pixels()), atol=1)

    def flow(self, room: float, renderer: Any) -> None:
        """Arrange the entries in the fewest rows that fit into `room` pixels."""
        if not self.is_above(renderer):
            return
        ax: Any = self.axes
        formatter, power = ax.yaxis.get_major_formatter(), ax.yaxis.get_offset_text()
        formatter.set_locs(ax.yaxis.get_majorticklocs())
        self._lift = power.get_fontsize() + 2 if power.get_visible() and formatter.get_offset() else 0
        usual = self.prop.get_size_in_points()
        self._may_shrink &= all(text.get_fontsize() in (usual, SMALLEST_FONT) for text in self.get_texts())
        for size, spacing in ((usual, 1), (usual, _TIGHT), (SMALLEST_FONT, _TIGHT)):
            for text in self.get_texts() if self._may_shrink else ():
                text.set_fontsize(size)
            rows = self._arrange(room, spacing * usual, renderer)
            height = self.get_window_extent(renderer).height
            if rows <= 2 or height <= _MOST_OF_THE_HEIGHT * self.figure.bbox.height:
                return

    def stay_below(self, top: float, renderer: Any) -> None:
        """Sink into the axes rather than leave the page, if the user's margins have no room for it."""
        if self.is_above(renderer):
            self._lift -= max(self.get_window_extent(renderer).y1 - top, 0) * 72 / self.figure.dpi

    def _arrange(self, room: float, gap: float, renderer: Any) -> int:
        """Fill the table, with gaps in units of `gap` points, and count its rows."""
        em = renderer.points_to_pixels(self.prop.get_size_in_points())
        room -= 2 * self.borderpad * em
        for text in self.get_texts():
            self._wording.wrap(text, room - (self.handlelength + self.handletextpad) * em, renderer)
        widths = np.array([entry.get_bbox(renderer).width for entry in self._entries])
        self._table.sep = self.columnspacing * gap

        def fits(count: int) -> bool:
            gaps = (count - 1) * renderer.points_to_pixels(self._table.sep)
            return sum(map(max, np.array_split(widths, count))) + gaps <= room

        most = next(filter(fits, range(len(widths), 1, -1)), 1)
        rows = -(-len(widths) // most)
        even = -(-len(widths) // rows)  # the fewest columns that give as few rows
        columns = []
        for numbers in np.array_split(np.arange(len(widths)), even if fits(even) else most):
            entries = [self._entries[i] for i in numbers]
            columns.append(VPacker(pad=0, sep=self.labelspacing * gap, align="baseline", children=entries))
        self._table.get_children()[:] = columns
        self._table.set_figure(self.figure)
        self._table.axes = self.axes
        self.shape = (rows, gap, self._lift)
        return rows
