"""Tables that read well in Jupyter, in a terminal and as CSV."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from foodchain.exports import flattened, frame, plain
from foodchain.frozen import owned
from foodchain.status import Status, status_of

DIGITS = 6
MOST_DIGITS = 60  # as many as any part of the library computes


def as_text(value: object, digits: int = DIGITS) -> str:
    """A cell's text. Numbers keep only the digits that every method here supports."""
    if value is None:
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, complex):
        pair = f" ± {abs(value.imag):.{digits}g}i" if value.imag else ""
        return as_text(value.real, digits) + pair
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"  # adding zero turns -0 into 0
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {as_text(item, digits)}" for key, item in value.items())
    if isinstance(value, tuple | list | np.ndarray):
        # A conjugate pair is written once, with ±.
        shown = (item for item in value if not (isinstance(item, complex) and item.imag < 0))
        return ", ".join(as_text(item, digits) for item in shown)
    return str(value)


@dataclass(frozen=True, repr=False)
class Table:
    """Rows under column headings, with an optional note below them."""

    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    digits: int = DIGITS

    def _cells(self) -> list[list[str]]:
        return [[as_text(value, self.digits) for value in row] for row in self.rows]

    def __repr__(self) -> str:
        lines = []
        if self.rows:
            cells = [list(self.columns), *self._cells()]
            widths = [max(map(len, column)) for column in zip(*cells)]
            cells.insert(1, ["─" * width for width in widths])
            lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, *textwrap.wrap(self.note, 100)])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
            return f"<tr>{inner}</tr>"

        body = "".join(line("td", row) for row in self._cells())
        table = f"<table><thead>{line('th', self.columns)}</thead><tbody>{body}</tbody></table>"
        note = f"<p>{html.escape(self.note)}</p>" if self.note else ""
        # The classes keep MathJax from typesetting a $ in a user's text.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table if self.rows else ""}{note}</div>'

    def to_dict(self) -> dict[str, Any]:
        """The columns, the rows at full precision, and the note."""
        return plain(self)

    def to_pandas(self) -> Any:
        """The rows as a DataFrame, at full precision."""
        return frame(list(map(list, self.rows)), columns=list(self.columns))

    def csv(self) -> str:
        """The rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        out = io.StringIO()
        cells = [["" if v is None else as_text(v, self.digits) for v in row] for row in self.rows]
        rows = ([_inert(cell) for cell in row] for row in [self.columns, *cells])
        csv.writer(out, lineterminator="\n").writerows(rows)
        return out.getvalue()


def _inert(cell: str) -> str:
    is_formula = re.match(r"\s*[=+\-@]", cell) and not re.fullmatch(r"[-+\d.e,±i ]+", cell)
    return f"'{cell}" if is_formula else cell


class Tabular:
    """A result that shows itself as its table. It shares no array or dictionary, so each may be changed."""

    # What a row of `to_pandas` is: an item of this field, the result "itself", or one of its arrays' "samples".
    _rows: ClassVar[str] = ""

    def __post_init__(self) -> None:
        # What it is given may be a view, a cached array or the caller's own input.
        vars(self).update({name: owned(value) for name, value in vars(self).items()})

    @property
    def status(self) -> Status:
        """Whether it is "complete", ran "out-of-time" or "failed" in part. Its `notes` then say what it lacks."""
        return status_of(getattr(self, "notes", ()))

    def table(self) -> Table:
        """The result as rows and columns."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain data at full precision, ready for JSON. A complex number is [real, imaginary].

        A result with `notes` also gives its `status`.
        """
        return plain(self)

    def to_pandas(self) -> Any:
        """A DataFrame at full precision, with a row for each point, cycle or sample. It needs pandas."""
        if not self._rows:
            return self.table().to_pandas()
        if self._rows != "samples":
            return frame(list(map(flattened, [self] if self._rows == "itself" else getattr(self, self._rows))))
        columns = {name: a for name, a in flattened(self).items() if isinstance(a, np.ndarray) and a.ndim == 1}
        steps = getattr(self, "stable", ())  # on a branch, from each row to the next
        return frame(columns | ({"stable": [*steps, steps[-1]]} if steps else {}))

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()
