"""`foodchain analyse`: one model, as tables, JSON or a report."""

import json
import math
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

from foodchain.cli.main import tell
from foodchain.cli.options import assignments, make_folder, ranges, warn_of_assumptions
from foodchain.errors import located, printable
from foodchain.model.definition import check_defined
from foodchain.model.files import load, model_file
from foodchain.running.survey import Survey


def command(arguments: Namespace) -> int:
    """Check all the input, then analyse."""
    model = load(arguments.model)
    with located(arguments.model):
        if arguments.scenario is not None:
            model = model.with_scenario(arguments.scenario)
        changes = assignments("--set", arguments.set, "b=0.8")
        with located("--set"):
            model = model.with_parameters(changes)
        check_defined(model)
        survey = Survey(model, ranges(model, arguments.vary), arguments.cycles)
    warn_of_assumptions(model)
    if arguments.report is None:
        return _print(survey, arguments.json)

    from foodchain.running.report import write_report

    make_folder("--report", arguments.report)
    stop = Event()
    with ThreadPoolExecutor(1) as pool:  # the report has a kernel of its own, so the two run side by side
        try:
            report = pool.submit(write_report, survey, model_file(arguments.model), arguments.report, stop)
            code = _print(survey, arguments.json)
            tell(f"Wrote {report.result()} and its notebook.")
        finally:
            stop.set()
    return code


def _print(survey: Survey, as_json: bool) -> int:
    if as_json:
        print(json.dumps(_strict(survey.as_data()), allow_nan=False))
    else:
        print(printable(repr(survey.model)))
        for title in survey.titles:
            print(f"\n{title}\n{'=' * len(title)}\n" + "\n\n".join(map(repr, survey.tables(title))))
    for failure in survey.failures:
        tell(f"foodchain: {failure}")
    return 1 if survey.failures else 0


def _strict(value: Any) -> Any:
    """Data that JSON can hold: a complex number becomes a pair, and what is not finite becomes null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = (value.real, value.imag)
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    return value.item() if hasattr(value, "item") else value
