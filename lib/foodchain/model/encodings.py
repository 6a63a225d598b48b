"""Bytes as text. A file that is not in Unicode does not name its code page, so a guess is tested, and then told."""

import codecs
import re

from foodchain.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNS = "\u00a0°±²³µ·×÷–—−‘’“”„«»…§©®‰€£′→"
_WIDE = "Α-ω０-９，。、：；（）・\u3000"
# For each code page, what a word with a letter beyond ASCII looks like in the languages that use it.
_WORDS = {
    "Western": ("cp1252", r"(?=.*[a-zA-Z])(?!.*[^a-zA-Z]{3})(?!.*[a-zà-ÿ][À-Þ])[a-zA-ZÀ-ÿŒœŠšŽžºª]+|[àéèÀ]"),
    "Greek": ("cp1253", r"[Α-Ωα-ω][a-zA-Z]?|[Α-Ωα-ω][α-ω]{1,2}|[Α-Ωα-ω]?[α-ρσ-ωϊ]*[Ά-Ώά-ίό-ώ][α-ρσ-ωϊ]*ς?"),
    "Cyrillic": ("cp1251", r"[А-ЯЁІЇЄ]?[а-яёіїєґў]*"),
    "Korean": ("euc_kr", f"[a-zA-Z가-힣{_WIDE}]+"),
    "Chinese": ("gb2312", f"[a-zA-Z一-鿿ü{_WIDE}]+"),
    "Japanese": ("cp932", f"[a-zA-Zぁ-ヿ一-鿿{_WIDE}]+"),
}


def decoded(raw: bytes) -> str:
    """The text. A guess that matters outside the comments gets a warning, and a hopeless one an InputError."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw.count(0) > len(raw) / 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    text = raw.decode("utf-8", errors="surrogateescape")
    broken = _lines_with("[\udc80-\udcff]", text)
    if not broken or b"\0" in raw:
        return raw.decode("utf-8", errors="replace")
    if 2 * len(re.findall("[\udc80-\udcff]", text)) < len(re.findall("[^\0-\x7f]", text)):
        text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
        return _told(text, broken[0], "is UTF-8 but for a stray byte")
    for language, (encoding, word) in _WORDS.items():
        guess = raw.decode(encoding, errors="replace")
        if all(_is_plausible(guess.split("\n")[number - 1], word) for number in broken):
            return _told(guess, broken[0], f"is not in UTF-8, and is taken to be {language}")
    if not re.search(rb"[\x80-\xff]{2}", raw):  # stray bytes, or the accents of another Latin code page
        return _told(raw.decode("cp1252", errors="replace"), broken[0], "is not in UTF-8, and is taken to be Western")
    raise InputError(f"line {broken[0]} is not in UTF-8, and its code page cannot be told. Save the file as UTF-8.")


def _code(line: str) -> str:
    """A line without its comment."""
    return re.sub(r"""("[^"]*"|'[^']*')|#.*""", r"\1", line)


def _lines_with(pattern: str, text: str) -> list[int]:
    return [number for number, line in enumerate(text.split("\n"), 1) if re.search(pattern, _code(line))]


def _is_plausible(line: str, word: str) -> bool:
    pieces = re.split(f"[\0-@\\[-`{{-\x7f{_SIGNS}]", _code(line))
    return all(piece.isascii() or re.fullmatch(word, piece) for piece in pieces)


def _told(text: str, number: int, problem: str) -> str:
    line = text.split("\n")[number - 1].strip()[:60]
    # The code pages agree on the signs, so only letters can be misread.
    if _lines_with(f"[^\0-\x7f{_SIGNS}]", text):
        message = f"The file {problem}: line {number} is read as {line!r}. If that is wrong, save it as UTF-8."
        warn(message)
    return text
