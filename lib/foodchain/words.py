"""Small parts of generated sentences."""

from collections.abc import Iterable


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """The items as "a, b and c"."""
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def capitalised(clause: str) -> str:
    """A clause as a sentence. Python's `capitalize` would put the names in it in lower case."""
    return f"{clause[:1].upper()}{clause[1:]}."
