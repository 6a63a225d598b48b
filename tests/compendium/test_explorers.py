"""Every explorer without a browser: at its extremes, on its presets, and through its widgets."""

import io

import numpy as np
import pytest
from notebook_explorers import explorers_in
from PIL import Image

import foodchain as fc
from foodchain.paths import NOTEBOOKS
from outside_models import LORENZ, MACKEY_GLASS, SEIR


def right_panel(frame):
    return np.asarray(Image.open(io.BytesIO(frame.png)))[:, 480:]


@pytest.mark.long
@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_explorer_at_its_extremes(path):
    for explorer in explorers_in(path):
        low, high = (explorer.frame(end) for end in explorer.range)
        assert not np.array_equal(right_panel(low), right_panel(high))
        assert all(("orbit" if explorer.model.period else "equilibri") in frame.regime for frame in (low, high))
        assert "Nothing to show" not in low.regime + high.regime
        assert explorer.frame(explorer.range[0]) == low  # a move leaves nothing behind
        for preset in list(explorer.presets)[-1:]:
            assert "Nothing to show" not in explorer.frame(explorer.start, preset).regime


@pytest.mark.parametrize("model", [LORENZ, MACKEY_GLASS, SEIR], ids=["lorenz", "mackey-glass", "seir"])
def test_any_model_can_be_explored(model):
    explorer = fc.explore(model)
    assert all("The orbit shown" in explorer.frame(end).regime for end in explorer.range)


def test_trouble_is_explained_and_never_raised():
    runaway = fc.explore(fc.define({"x": "a + x^2"}, {"a": 1}, initial={"x": 0}), a=(0.5, 1), t=5)
    assert runaway.frame(1).regime == "No equilibrium. The orbit shown blows up at t = 1.571."
    undefined = fc.explore(fc.define({"x": "1 - x/a"}, {"a": 1}, initial={"x": 1}), a=(0, 1))
    assert "undefined" in undefined.frame(0).regime


def test_slider_presets_and_reset():
    explorer = fc.explore(fc.load("mangrove"), H=(0.1, 0.2), presets={"Case II": {"b": 0.9, "H": 0.18}})
    slider, buttons, picture, words = explorer.widget().children
    first = bytes(picture.value)
    slider.value = 0.18
    assert "no coexistence" in words.value and bytes(picture.value) != first
    buttons.children[0].click()
    assert "b = 0.9. The coexistence equilibrium is stable" in words.value
    buttons.children[1].click()
    assert slider.value == 0.11 and bytes(picture.value) == first
