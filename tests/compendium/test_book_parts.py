"""The parts of the book's build that need no browser: cutting figures, links to headings, and the reference."""

import io

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pictures
import pytest
from PIL import Image
from reference_pages import reference_pages
from sphinx.cmd.build import build_main

import foodchain as fc
from foodchain.paths import COMPENDIUM

DPI = 130


def drawn(columns, rows, solid=(), scale=1.0):
    """A figure as a picture, and the left and right of each panel with its labels, as Matplotlib measures them."""
    axes = np.atleast_1d(fc.plot.panels(columns, rows, solid=solid))
    t = np.linspace(0, 10, 50)
    for ax in axes:
        if ax.name == "3d":
            ax.plot(np.sin(t), np.cos(t), t)
        else:
            fc.plot.curves(t, {"hares": scale * np.sin(t), "lynxes": scale * np.cos(t)}, ax=ax)
            ax.set(xlabel="time", ylabel="level of each")
    figure = axes[0].figure
    figure.set_dpi(DPI)
    figure.savefig(png := io.BytesIO(), dpi=DPI)
    extents = [ax.get_tightbbox().intervalx for ax in axes]
    plt.close(figure)
    return Image.open(png), extents


def ink(image):
    return np.count_nonzero(np.asarray(image.convert("L")) < 250)


@pytest.mark.parametrize("scale", [1.0, 0.0004])
@pytest.mark.parametrize(
    ("columns", "rows", "solid"), [(1, 1, ()), (1, 3, ()), (2, 1, ()), (2, 2, ()), (3, 1, ()), (2, 1, (0,))]
)
def test_a_figure_is_cut_between_its_panels_and_loses_nothing(columns, rows, solid, scale):
    image, extents = drawn(columns, rows, solid, scale)
    boxes = pictures.columns_of_panels([image])
    assert len(boxes) == columns
    for i, (left, _, right, _) in enumerate(boxes):
        if i not in solid:  # the box of a solid panel is wider than its ink
            assert (left, right) == pytest.approx(extents[i], abs=0.06 * DPI)  # less than the width of a label
    assert ink(pictures.stacked(image, boxes)) == ink(image)


def test_a_title_across_the_gutter_keeps_a_figure_whole():
    figure, _ = plt.subplots(1, 2, figsize=(9.6, 3.4), layout="constrained")
    figure.suptitle("One title for both of the panels")
    figure.savefig(png := io.BytesIO(), dpi=DPI)
    plt.close(figure)
    assert len(pictures.columns_of_panels([Image.open(png)])) == 1


def build_with_links(folder, anchors):
    headings = ["# Title", "## The Leslie–Gower chain", "## Harvesting: how *far*?", "### Beyond $H_2$ and `fc.fate`"]
    cells = [nbformat.v4.new_markdown_cell(heading) for heading in headings]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), folder / "chapter.ipynb")
    links = "".join(f"[link](chapter.ipynb#{anchor})\n" for anchor in anchors)
    (folder / "index.md").write_text(f"# Errata\n\n{links}\n```{{toctree}}\nchapter\n```\n", "utf-8")
    settings = str(COMPENDIUM / "docs" / "site")
    return build_main(["--quiet", "--fail-on-warning", "--conf-dir", settings, str(folder), str(folder / "site")])


@pytest.mark.long
def test_a_link_may_name_a_heading_as_jupyter_does(tmp_path):
    anchors = ["The-Leslie%E2%80%93Gower-chain", "Harvesting:-how-far?", "Beyond-$H_2$-and-fc.fate"]
    assert build_with_links(tmp_path, anchors) == 0
    index = (tmp_path / "site" / "index.html").read_text("utf-8")
    for section in ("the-lesliegower-chain", "harvesting-how-far", "beyond-h-2-and-fc-fate"):
        assert f'chapter.html#{section}"><span class="std std-ref">link' in index


@pytest.mark.long
def test_a_link_to_a_heading_that_is_not_there_fails_the_build(tmp_path):
    assert build_with_links(tmp_path, ["The-mangrove-chain"]) != 0


def test_a_new_public_name_gets_one_entry_and_its_first_sentence_in_the_index(monkeypatch):
    def forecast():
        """What comes next. It is never sure."""

    monkeypatch.setattr(fc.policy, "forecast", forecast, raising=False)
    monkeypatch.setattr(fc.policy, "__all__", [*fc.policy.__all__, "forecast"])
    pages = reference_pages()
    assert "".join(pages.values()).count("autofunction:: foodchain::policy.forecast\n") == 1
    assert "<foodchain.policy.forecast>`\n   What comes next.\n" in pages["api"]
