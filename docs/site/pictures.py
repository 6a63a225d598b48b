"""Pictures whose labels can be read on any screen. This is a Sphinx extension, and the sliders use it too.

A narrow screen gets the columns of panels one above another. Nothing is shrunk so far that its labels are lost: what is
then too wide scrolls in its own box.
"""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from pathlib import Path

import numpy as np
from docutils import nodes
from PIL import Image, ImageChops
from scipy import ndimage
from sphinx.application import Sphinx

FOLDER = "pictures"
NARROW_SCREEN = "(max-width: 739px)"  # too narrow for a figure of 9.6 inches with its margins; book.css has it too
FULL_SCALE = 100  # pixels of the screen to an inch of a figure, as in a notebook
LEAST_SCALE = 72  # at which a label of 9 points has 9 pixels
_NARROWEST_PANEL = 1.2  # inches; unbroken ink that is narrower is a label or a colour bar
_NARROWEST_GUTTER = 0.04  # inches; a narrower gap may be the space between two letters
_SHORTEST_AXIS = 0.5  # inches; no letter is as tall
_MARGIN = 0.04  # inches around a column of panels
_PAPER = 250  # a lighter grey than this is not ink

Box = tuple[int, int, int, int]  # left, top, right, bottom


@dataclass(frozen=True)
class Version:
    """A picture's file, by its name in FOLDER, and its size in inches."""

    name: str
    width: float
    height: float

    def size_attributes(self) -> str:
        return f'width="{self.width * FULL_SCALE:.0f}" height="{self.height * FULL_SCALE:.0f}"'


def dots_per_inch(image: Image.Image) -> float:
    return image.info.get("dpi", (FULL_SCALE,))[0]


def columns_of_panels(frames: Sequence[Image.Image]) -> list[Box]:
    """The boxes that hold the ink of each column of panels, in all the frames of one picture."""
    dpi = dots_per_inch(frames[0])
    darkest = reduce(ImageChops.darker, (_on_paper(frame).convert("L") for frame in frames))
    ink = np.asarray(darkest) < _PAPER
    strips = [strip for (strip,) in ndimage.find_objects(ndimage.label(ink.any(axis=0))[0])]
    panels = [i for i, strip in enumerate(strips) if strip.stop - strip.start >= _NARROWEST_PANEL * dpi]
    if not panels:
        return [(0, 0, *darkest.size)]

    edges = [strips[0].start]
    for left_panel, right_panel in pairwise(panels):
        edges += _gutter(ink, strips[left_panel : right_panel + 1], dpi)
    edges.append(strips[-1].stop)

    boxes = []
    for left, right in zip(edges[::2], edges[1::2]):
        rows = np.flatnonzero(ink[:, left:right].any(axis=1))
        boxes.append((left, int(rows[0]), right, int(rows[-1]) + 1))
    return boxes


def _gutter(ink: np.ndarray, strips: Sequence[slice], dpi: float) -> tuple[int, ...]:
    """Where the gap between two panels starts and stops, if there is one. They are the first and last strips of ink.

    The widest gap will not do, as a label stands as far from its own panel as from the next. What stands level with
    the right panel's vertical axis labels it. What is above or below is the end of the left one's legend or ticks.
    """
    upright_line = np.ones((round(_SHORTEST_AXIS * dpi), 1), dtype=bool)
    axis_rows = ndimage.binary_opening(ink[:, strips[-1]], upright_line).any(axis=1)
    for before, after in pairwise(strips):
        is_clear = after.start - before.stop >= _NARROWEST_GUTTER * dpi
        if is_clear and ink[axis_rows, after].any():
            return before.stop, after.start
    return ()


def stacked(image: Image.Image, columns: Sequence[Box]) -> Image.Image:
    """The columns of a picture one above another."""
    margin = round(_MARGIN * dots_per_inch(image))
    gap = 4 * margin
    parts = [_on_paper(image).crop(box) for box in columns]
    width = max(part.width for part in parts) + 2 * margin
    height = sum(part.height + gap for part in parts) - gap + 2 * margin
    stack = Image.new("RGB", (width, height), "white")
    top = margin
    for part in parts:
        stack.paste(part, ((width - part.width) // 2, top))
        top += part.height + gap
    return stack


def _on_paper(image: Image.Image) -> Image.Image:
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert("RGB")


def save_versions(
    image: Image.Image, columns: Sequence[Box], site: Path, name: str, colours: int | None = None
) -> tuple[Version, Version]:
    """Write a picture for wide screens and for narrow ones. A few `colours` make the files smaller."""
    dpi = dots_per_inch(image)
    (site / FOLDER).mkdir(parents=True, exist_ok=True)

    def save(version: Image.Image, file: str) -> Version:
        if colours:
            version = version.quantize(colours, Image.Quantize.FASTOCTREE)
        version.save(site / FOLDER / file, dpi=(dpi, dpi))
        return Version(file, version.width / dpi, version.height / dpi)

    return save(image, f"{name}.png"), save(stacked(image, columns), f"{name}-narrow.png")


def markup(wide: Version, narrow: Version, *, is_stacked: bool, alt: str, folder: str) -> str:
    """The HTML of a picture, on a page from which `folder` leads to FOLDER. Spans may stand in a paragraph."""
    least_widths = f"--wide: {wide.width * LEAST_SCALE:.1f}px; --narrow: {narrow.width * LEAST_SCALE:.1f}px"
    note = '<span class="book-stacked">On this screen the left of the figure is above, and the right below.</span>'
    return (
        f'<span class="book-picture" style="{least_widths}"><picture>'
        f'<source media="{NARROW_SCREEN}" srcset="{folder}/{narrow.name}" {narrow.size_attributes()}>'
        f'<img src="{folder}/{wide.name}" {wide.size_attributes()} alt="{html.escape(alt)}">'
        f"</picture></span>{note if is_stacked else ''}"
    )


def _replace_images(app: Sphinx, doctree: nodes.document, page: str) -> None:
    folder = "../" * page.count("/") + FOLDER
    for node in list(doctree.findall(nodes.image)):
        path = Path(app.srcdir, node["uri"])
        if path.suffix != ".png":
            continue
        with Image.open(path) as image:
            columns = columns_of_panels([image])
            wide, narrow = save_versions(image, columns, Path(app.outdir), path.stem)
        text = markup(wide, narrow, is_stacked=len(columns) > 1, alt=node.get("alt", ""), folder=folder)
        node.parent.replace(node, nodes.raw("", text, format="html"))


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _replace_images)
