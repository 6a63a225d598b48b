"""How far a computation got, and the notes that say so.

Code asks a result or a note for its `status`. It never searches the words, which are free to change.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Self, TypeVar

from foodchain.budgets import LATE, MORE_TIME, OutOfTime, watching
from foodchain.errors import warn

Result = TypeVar("Result")


class Status(StrEnum):
    """Whether a computation ran to its end. A search that did can still have missed something."""

    COMPLETE = "complete"
    OUT_OF_TIME = "out-of-time"
    FAILED = "failed"


class Note(str):
    """A sentence on what a result lacks, with the reason as its `status`. A plain string is only a remark."""

    status: Status

    def __new__(cls, text: str, status: Status) -> Self:
        note = super().__new__(cls, text)
        note.status = status
        return note

    def __reduce__(self) -> tuple:
        return Note, (str(self), self.status)


def out_of_time(lacking: str) -> Note:
    """The note for a part that the budget cut short. `lacking` is a clause, such as "Curves may be missing"."""
    return Note(f"{lacking}: {LATE}. {MORE_TIME}", Status.OUT_OF_TIME)


def failed(sentence: str) -> Note:
    """The note for a part that did not converge, or that the verifier refused."""
    return Note(sentence, Status.FAILED)


def from_error(lacking: str, error: Exception) -> Note:
    """The note for a part that an error ended."""
    return out_of_time(lacking) if isinstance(error, OutOfTime) else failed(f"{lacking}: {error}")


def shortfalls(notes: Iterable[str]) -> list[Note]:
    """The notes that tell of something lacking, each once."""
    return [note for note in dict.fromkeys(notes) if isinstance(note, Note)]


def status_of(notes: Iterable[str]) -> Status:
    """The status of a result with these notes. Time comes first, as more of it may mend a failure too."""
    statuses = {note.status for note in shortfalls(notes)}
    if Status.OUT_OF_TIME in statuses:
        return Status.OUT_OF_TIME
    return Status.FAILED if statuses else Status.COMPLETE


def announced(result: Result) -> Result:
    """A result on its way out of a public function, after a ResultWarning for each thing that it lacks."""
    for note in shortfalls(getattr(result, "notes", ())):
        warn(str(note), stacklevel=3)
    return result


@contextmanager
def warning_if_late(lacking: str) -> Iterator[None]:
    """For a function that gives no result with notes, such as a figure: a ResultWarning if time runs out in it."""
    with watching() as ran_out:
        yield
    if ran_out.is_set():
        warn(str(out_of_time(lacking)), stacklevel=4)
