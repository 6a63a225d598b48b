"""Breaking words into lines that fit."""

import re
from typing import Any

from matplotlib.text import Text

_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|\S)+")  # mathematics is one word, whatever spaces it has


def width_of(words: str, like: Text, renderer: Any) -> float:
    """The width in pixels that some words would have in the font of a text."""
    probe = Text(0, 0, words, fontproperties=like.get_fontproperties(), usetex=like.get_usetex())
    probe.set_figure(like.figure)
    return probe.get_window_extent(renderer).width


def in_lines(pieces: list[str], room: float, like: Text, renderer: Any, between: str = " ") -> list[str]:
    """The pieces, with as many on each line as fit."""
    lines = pieces[:1]
    for piece in pieces[1:]:
        longer = lines[-1] + between + piece
        if width_of(longer, like, renderer) <= room:
            lines[-1] = longer
        else:
            lines.append(piece)
    return lines


def wrapped(words: str, room: float, like: Text, renderer: Any) -> str:
    """Words in lines of at most `room` pixels. A name that is longer than a line is broken after an underscore."""
    if width_of(words, like, renderer) <= room:
        return words
    lines = []
    for paragraph in words.split("\n"):
        for line in in_lines(_WORD.findall(paragraph), room, like, renderer):
            pieces = [line] if "$" in line else re.split(r"(?<=_)(?=.)", line)
            lines += in_lines(pieces, room, like, renderer, between="")
    return "\n".join(lines)


class Wording:
    """Remembers what texts said before we broke or shortened them, so that they can be laid out again."""

    def __init__(self) -> None:
        self._changed: dict[Text, tuple[str, str]] = {}

    def whole(self, text: Text) -> str:
        """What a text was given to say, by us or since then by the user."""
        whole, shown = self._changed.get(text, ("", None))
        return whole if text.get_text() == shown else text.get_text()

    def show(self, text: Text, words: str) -> None:
        """Let a text say these words in place of its own."""
        self._changed[text] = (self.whole(text), words)
        text.set_text(words)

    def wrap(self, text: Text, room: float, renderer: Any) -> None:
        """Break a text into lines of at most `room` pixels."""
        if whole := self.whole(text):
            self.show(text, wrapped(whole, room, text, renderer))
