"""What a notebook needs in order to run on any parameter values, so that its cells show only their ideas."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from keyword import iskeyword
from typing import Any, TypeVar

import numpy as np

from foodchain.analysis.equilibria import equilibria
from foodchain.display.prose import say
from foodchain.errors import ComputationError, InputError, InternalError, whole
from foodchain.model.files import load
from foodchain.model.model import Model
from foodchain.tables import DIGITS, MOST_DIGITS, Table

Result = TypeVar("Result")


def from_cell(name: str, cell: Mapping[str, Any], *, at_rest: bool = False) -> Model:
    """A model with the values of a notebook's parameters cell. It says so if they break the model's assumptions.

    Args:
        name: A built-in model, or the path of a file.
        cell: The notebook's `globals()`.
        at_rest: Whether the notebook needs an equilibrium. It is told if none is interior, and gets the defaults if
            there is none at all.

    Returns:
        The model.

    >>> fc.from_cell("mangrove", {"b": 0.8}).parameters["b"]
    0.8
    """
    model = load(name)
    variables = {parameter: parameter + "_" * iskeyword(parameter) for parameter in model.parameters}
    model = model.with_parameters({parameter: cell[v] for parameter, v in variables.items() if v in cell})
    if broken := model.violated_assumptions():
        listed = ", ".join(f"`{' '.join(text.split())}`" for text in broken)
        say(f"**Warning.** These values break the model's assumptions: {listed}. They are used all the same.")
    if at_rest and (main := equilibria(model).main) is None:
        say("**No equilibrium at all was found at these values. What follows uses the default ones instead.**")
        return load(name)
    if at_rest and main and main.absent:
        say(f"**There is no interior equilibrium at these values.** The fullest one lacks {', '.join(main.absent)}.")
    return model


def expect(result: Result, what: str) -> Result:
    """A result that some parameter values do not have. If it is empty, None or false, the reader is told.

    Args:
        result: To loop over or to test.
        what: Its name.

    Returns:
        The result.

    >>> fc.expect([], "Hopf point")
    There is no Hopf point at these values.
    []
    """
    if not result:
        say(f"There is no {what} at these values.")
    return result


@contextmanager
def attempt() -> Iterator[None]:
    """A block in which a ComputationError or InputError is told to the reader, and the notebook goes on.

    Returns:
        The context, for `with`.

    >>> with fc.attempt():
    ...     raise fc.ComputationError("the orbit blows up.")
    **This could not be computed:** the orbit blows up.
    """
    try:
        yield
    except InternalError:  # no value of the reader's is to blame
        raise
    except (ComputationError, InputError) as error:
        say(f"**This could not be computed:** {error}")


def span(*values: float | None, beyond: float = 0.0) -> tuple[float, float]:
    """A range that holds some values, and is never empty: from a single value it has the length 1.

    Args:
        *values: Those that are None or not finite are left out.
        beyond: The share of its length by which it goes on past the greatest.

    Returns:
        Its two ends.

    >>> fc.span(0, 2, None, beyond=0.5)
    (0.0, 3.0)
    """
    known = [float(value) for value in values if value is not None and np.isfinite(value)] or [0.0]
    low, high = min(known), max(known) + (min(known) == max(known))
    return low, high + beyond * (high - low)


def side_by_side(
    columns: Mapping[str, Any], heading: str = "", *, errors: Mapping[str, float] | None = None, digits: int = DIGITS
) -> Table:
    """A table of the same quantities by several methods. A dash stands for what a method did not give.

    Args:
        columns: By heading: a dictionary of values by row, a list whose rows are numbered, or None.
        heading: Of the rows' names.
        errors: The standard errors of the last column. They add its distance from the first, in standard errors.
        digits: How many are shown.

    Returns:
        The table.

    >>> fc.side_by_side({"exact": {"x": 2.0}, "sampled": {"x": 2.13}}, errors={"x": 0.1}).rows
    [['x', 2.0, '2.13 ± 0.1', 1.3]]
    """
    digits = whole("digits", digits, 1, MOST_DIGITS)
    filled = [c if isinstance(c, Mapping) else dict(enumerate(() if c is None else c, 1)) for c in columns.values()]
    names = dict.fromkeys(name for column in filled for name in column)
    rows: list[list[Any]] = [[name, *(column.get(name) for column in filled)] for name in names]
    for row in rows if errors else ():
        exact, estimate, error = row[1], row[-1], (errors or {})[row[0]]
        distance = round((estimate - exact) / error, 1) if error and exact is not None else None
        row[-1:] = f"{estimate:.3g} ± {np.format_float_positional(error, 1, fractional=False, trim='-')}", distance
    note = "" if rows else "There is nothing to list at these values."
    return Table([heading, *columns, *["distance"] * bool(errors)], rows, note, digits)
