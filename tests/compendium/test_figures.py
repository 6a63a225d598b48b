"""nbval ignores pictures, so the plotted data are tested here against closed forms."""

import csv
import re

import numpy as np
import pytest

import foodchain as fc
from foodchain.display.figures import plotted_numbers
from foodchain.paths import COMPENDIUM, NOTEBOOKS


def series(rows, panel, pattern):
    return np.array([row[2:4] for row in rows if int(row[0]) == panel and re.search(pattern, row[1])], dtype=float).T


def saved(name):
    with (COMPENDIUM / "data" / "results" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.reader(file))[1:]


def test_diagram_is_solid_where_stable_and_marks_the_fold():
    model = fc.define({"x": "a - x^2"}, {"a": 1}, domain={"x": [-9, 9]})
    ax = fc.plot.diagram(fc.bifurcations(model, a=(-1, 4)))
    rows = plotted_numbers(ax.figure).rows
    for pattern, sign in ((", stable", 1), (", unstable", -1)):
        a, x = series(rows, 1, pattern)
        assert x**2 == pytest.approx(a, abs=1e-9) and (sign * x >= 0).all() and a.max() == pytest.approx(4)
    assert series(rows, 1, "fold").ravel() == pytest.approx([0, 0], abs=1e-9)
    styles = {line.get_gid(): line.get_linestyle() for line in ax.lines}
    assert (styles["branch 1, stable"], styles["branch 1, unstable"]) == ("-", "--")


def test_a_magnified_series_says_so():
    model = fc.define({"x": "-x", "y": "-y"}, initial={"x": 1, "y": 0.002})
    t, y = series(plotted_numbers(fc.plot.time_series(fc.simulate(model, 1)).figure).rows, 1, "^y × 100$")
    assert y == pytest.approx(0.2 * np.exp(-t), rel=1e-8)


def test_saved_diagram_follows_the_interior_equilibrium():
    H, y = series(saved("diagram_in_H"), 1, "branch 4")
    assert y == pytest.approx(H / (0.3 - H), rel=2e-5)  # y3 = HK/(r - H), saved to six digits


def test_saved_rent_curve_is_the_closed_form():
    tax, rent = series(saved("optimal_tax"), 1, ", stable")
    x = 6 / (5 - tax)
    effort = (12 - 2.6 * x + 0.3 * (0.5 * x - 0.5)) / (0.5 * x)
    assert rent == pytest.approx((2.5 * x - 3) * np.maximum(effort, 0), abs=1e-3)


def test_every_figure_has_its_numbers_and_none_is_left_over():
    figures = {file.stem for file in (COMPENDIUM / "figures").glob("*.png")}
    assert all(saved(name) for name in figures)
    text = "".join(path.read_text("utf-8") for path in NOTEBOOKS.glob("*.ipynb"))
    assert {name for name in figures if name.rstrip("0123456789") not in text} == set()


def test_the_range_of_a_cycle_is_drawn_without_corners():
    """Its radius is the root of m. The cycles that are added for the picture are real ones."""
    rates = {"x": "m*x - y - x*(x^2 + y^2)", "y": "x + m*y - y*(x^2 + y^2)"}
    model = fc.define(rates, {"m": 0.25}, domain=dict.fromkeys("xy", (-9, 9)))
    cycles = fc.cycles(fc.bifurcations(model, m=(-0.1, 1)), simulate=False)
    m, x = np.hstack([line.get_data() for line in fc.plot.diagram(cycles, "x").lines if "1 max" in str(line.get_gid())])
    assert x**2 == pytest.approx(m, abs=1e-7)
    assert (np.sqrt((m[1:] + m[:-1]) / 2) - (x[1:] + x[:-1]) / 2).max() < 5e-3
