"""The report on one model: an executed notebook, and the same as a page that needs no network."""

import tempfile
from pathlib import Path
from threading import Event

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from foodchain.analysis.bifurcations import default_range
from foodchain.errors import InputError
from foodchain.model.files import load, read_text
from foodchain.model.model import Model
from foodchain.paths import write_whole
from foodchain.running.execution import execute, publish
from foodchain.running.page import page
from foodchain.running.survey import Survey
from foodchain.running.survey_tables import titles

MODEL_COPY = "report_model.toml"

# Words from the model's file never enter a cell: they reach the notebook as escaped outputs only.
_START = """import warnings

import foodchain as fc
from foodchain.running.survey import Survey
from foodchain.running.survey_tables import tables

fc.plot.use_style()
warnings.simplefilter("ignore", fc.ResultWarning)  # the notes under the tables repeat them
model = fc.load({file!r}).with_parameters({changes!r})
survey = Survey(model, {ranges!r}, with_cycles={with_cycles!r}, seconds={seconds!r}, with_proof={with_proof!r})
display(*tables(survey, "Model"))"""
_DIAGRAM = """if survey.diagram:
    states = model.states[:4]
    axes = fc.plot.panels(min(len(states), 2), (len(states) + 1) // 2)
    axes = axes if len(states) > 1 else [axes]
    for state, ax in zip(states, axes):
        fc.plot.diagram({result}, state, ax)
    for ax in axes[len(states) :]:
        ax.remove()
    fc.plot.show({name!r}, {caption!r})"""
_PARTS = {
    "Equilibria": (
        "The steady states at the set values. One is stable if all its eigenvalues have negative real parts.",
        "",
    ),
    "Bifurcations": (
        "Where equilibria appear, cross or start to oscillate, for {range}. At a supercritical Hopf point a small "
        "stable cycle is born, and at a subcritical one an unstable cycle.",
        _DIAGRAM.format(result="survey.diagram", name="report_diagram", caption="Branches of equilibria."),
    ),
    "Two parameters": (
        "The same points followed as a second parameter moves.",
        'if survey.plane:\n    fc.plot.plane(survey.plane)\n    fc.plot.show("report_plane", "Bifurcation curves.")',
    ),
    "Cycles": (
        "Periodic orbits. One is stable if its multipliers, apart from the trivial 1, lie inside the unit circle.",
        _DIAGRAM.replace("survey.diagram", "survey.cycle_diagram").format(
            result="survey.cycle_diagram", name="report_cycles", caption="Branches of cycles, by their extremes."
        )
        + "\nfor number, cycle in enumerate((survey.cycles or ())[:3], 1):\n    fc.plot.time_series(cycle.orbit)\n"
        '    fc.plot.show(f"report_cycle_{number}", f"One turn of the cycle of period {cycle.period:.5g}.")',
    ),
    "Delay margin": ("The delays at which an equilibrium's roots cross the imaginary axis.", ""),
    "Proof": (
        "Theorems, by interval arithmetic. Each true value lies between the two numbers given, whatever the rounding.",
        "",
    ),
    "Variances": ("The size of small fluctuations about each stable equilibrium under noise.", ""),
    "Optimum": ("The steady state of the harvest with the greatest present value, without delay or noise.", ""),
}


def write_report(survey: Survey, source: Path, folder: Path, stop: Event) -> Path:
    """Write report.ipynb and report.html, with a copy of the model file. Returns the page's path."""
    model, text = survey.model, read_text(source)
    with tempfile.TemporaryDirectory(prefix="foodchain-") as name:
        staging = Path(name)
        (staging / MODEL_COPY).write_text(text, "utf-8")
        nbformat.write(_notebook(survey, load(source)), staging / "report.ipynb")
        execute(staging / "report.ipynb", staging, {}, None, stop)
        (staging / "notebooks" / "report.ipynb").replace(staging / "report.ipynb")
        write_whole(staging / "report.html", page(model, nbformat.read(staging / "report.ipynb", 4)).encode())
        if (folder / MODEL_COPY).resolve() == source.resolve():
            (staging / MODEL_COPY).unlink()
        publish(staging, folder)
    return folder / "report.html"


def _notebook(survey: Survey, as_saved: Model) -> nbformat.NotebookNode:
    model, ranges = survey.model, survey.ranges or _some_range(survey.model)
    changes = {name: value for name, value in model.parameters.items() if value != as_saved.parameters[name]}
    # Branches of cycles can take minutes, so they wait to be asked for, over a range that was asked for.
    start = _START.format(
        file=MODEL_COPY,
        changes=changes,
        ranges=ranges,
        with_cycles=survey.with_cycles and bool(survey.ranges),
        seconds=survey.seconds,
        with_proof=survey.with_proof,
    )
    cells = [new_markdown_cell("# Model report"), new_code_cell(start), new_code_cell("fc.typeset(model)")]
    cells[-1].metadata.tags = ["equations"]
    varied = next((f"`{name}` from {low:g} to {high:g}" for name, (low, high) in ranges.items()), "")
    varied += "" if survey.ranges else " (choose another range with `--vary`)"
    for title in titles(Survey(model, ranges, with_cycles=True, with_proof=survey.with_proof)):
        words, figure = _PARTS[title]
        cells.append(new_markdown_cell(f"## {title}\n\n{words.format(range=varied)}"))
        cells.append(new_code_cell(f'display(*tables(survey, "{title}"))\n{figure}'.strip()))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number:02}"
    return new_notebook(
        cells=cells, metadata={"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    )


def _some_range(model: Model) -> dict[str, tuple[float, float]]:
    try:
        ranges = default_range(model)
        for name, ends in ranges.items():
            for end in ends:
                model.with_parameters({name: end})
    except InputError:  # no parameter, or the range makes a delay negative
        return {}
    return ranges
