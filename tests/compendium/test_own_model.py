"""Notebook 10 on other models, and the choices that are made for them."""

import re
from threading import Event

import nbformat
import numpy as np
import pytest

import foodchain as fc
from foodchain.paths import NOTEBOOKS
from foodchain.running.execution import execute

NOTEBOOK = NOTEBOOKS / "10_your_own_model.ipynb"
HARES = {"x": "r*x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - m*y"}, {"r": 1, "K": 4, "m": 0.5}

# The equations, parameters and labels, and phrases that follow from a closed form.
MODELS = {
    "two states": (*HARES, {"x": "hares", "y": "lynx"}, ["plane of hares $x$ and lynx $y$", "$K$ from 1 to 3,"]),
    "one state": (
        {"N": "r*N*(1 - N/K) - h*N"},
        {"r": 1, "K": 10, "h": 0.5},
        {"N": "cod"},
        ["rate of change of cod $N$", "$r$ from 0.25 to 0.5, the diagram has one stable equilibrium, without cod"],
    ),
    "four states": (
        {"A": "A*(r - A - B)", "B": "B*(A - 0.2 - C)", "C": "C*(B - 0.2 - D)", "D": "D*(C - 0.2)"},
        {"r": 1},
        {"A": "algae", "D": "pike"},
        ["orbit diagram of pike $D$", "$r$ from 0.6 to 4, the diagram has one stable equilibrium, with nothing"],
    ),
    "words, at rest": (
        {"hare": "hare*(1 - hare/capacity) - predation*hare*lynx", "lynx": "eta*predation*hare*lynx - tau*lynx"},
        {"capacity": 500, "predation": 0.02, "eta": 0.1, "tau": 0.4},
        {},
        ["capacity from 125 to 200, the diagram has one stable equilibrium, without lynx", "It settles."],
    ),
    "a delay": (
        {"N": "r*N*(1 - N(t - lag))"},
        {"r": 1, "lag": 1.8},
        {"N": "flies"},
        ["delay of its own", f"Stable for lag < {np.pi / 2:.6g}", "oscillates with a steady period"],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_three_changed_lines_are_enough(name, tmp_path):
    *tables, phrases = MODELS[name]
    notebook = nbformat.read(NOTEBOOK, 4)
    (own,) = (cell for cell in notebook.cells if cell.source.startswith("# YOUR MODEL"))
    for key, table in zip(("equations", "parameters", "labels"), tables):
        own.source = re.sub(rf"{key}=.*", f"{key}={table!r},", own.source)
    nbformat.write(notebook, tmp_path / NOTEBOOK.name)
    execute(tmp_path / NOTEBOOK.name, tmp_path / "out", {}, None, Event())
    cells = nbformat.read(tmp_path / "out" / "notebooks" / NOTEBOOK.name, 4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    page = " ".join([*(cell.source for cell in cells), *(data.get("text/plain", "") for data in outputs)])
    assert [phrase for phrase in phrases if phrase not in page] == []
    assert not re.search("(?i)plant|herbivore|carnivore|could not be computed", page)
    assert sum("image/png" in data for data in outputs) == 6


def test_lines_left_from_another_model_are_left_out_whole(capsys):
    leftovers = {
        "labels": {"x": "plants", "z": "carnivores"},
        "initial": {"x": 0.8, "y": 0.2, "z": 9},
        "ranges": {"b1": (2, 3)},
        "definitions": {"grazing": "a1*x", "m": "a2*y"},
    }
    model = fc.own_model(*HARES, **leftovers)
    assert not (model.labels or model.initial or model.ranges or model.definitions)
    assert "`initial` is left out, since this model has no `z`." in capsys.readouterr().out


def test_lines_that_fit_are_kept_and_a_slip_in_the_equations_is_still_refused(capsys):
    definitions = {"gain": "r*room", "room": "1 - N", "unused": "q"}
    model = fc.own_model({"N": "gain*N"}, {"r": 2}, definitions=definitions, initial={"N": 0.25}, labels={"r": "rate"})
    assert model.evaluate(model.equations["N"], model.start) == 2 * 0.75 * 0.25 and capsys.readouterr().out == ""
    with pytest.raises(fc.InputError, match="unknown name 'k'"):
        fc.own_model({"N": "N*(1 - N/k)"}, {"K": 1})


def test_the_parameter_with_a_hopf_point_is_chosen_unless_a_range_is_given():
    """The Hopf point lies at K = 1 + 2m/(1 - m), whatever r is."""
    assert fc.study(fc.define(*HARES)).ranges == {"K": (1, 16)}
    study = fc.study(fc.define(*HARES, ranges={"K": (2, 3)}, initial={"x": 7}))
    assert (study.ranges, study.wide_ranges) == ({"K": (2, 3)}, {"K": (2, 6)})
    assert study.in_range.parameters["K"] == 2.5 and study.model.start["x"] == 7 and study.model.start["y"] > 0


def test_only_the_gains_come_late_and_the_model_is_moved_to_where_it_rests():
    shaken = fc.study(fc.define(*HARES)).with_delay_and_noise()
    late = shaken.expression("x(t - tau)*y(t - tau)/(1 + x(t - tau)) - m*y")
    assert (shaken.equations["y"] - late).simplify() == 0 and 1 < shaken.parameters["K"] < 3
    assert shaken.system.noise == (shaken.expression("eta*x"), 0)
    assert shaken.parameters["tau"] > 0 and fc.equilibria(shaken).main.stable


def test_a_delay_and_noise_of_the_models_own_are_kept():
    model = fc.define({"N": "N*(1 - N(t - lag))"}, {"lag": 1, "s": 0.1}, noise={"N": "s"})
    shaken = fc.study(model).with_delay_and_noise()
    assert (shaken.equations, shaken.parameters) == (model.equations, model.parameters)


def test_no_loss_is_delayed(capsys):
    shaken = fc.study(fc.define({"x": "a - x"}, {"a": 1})).with_delay_and_noise()
    assert not shaken.system.delays and "No delay is added" in capsys.readouterr().out
