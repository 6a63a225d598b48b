"""Printed mathematics read back as a person reads it, into text that Python can evaluate.

It knows nothing of how the library lays a formula out. Factors side by side are a product, and one letter is one name.
"""

import re
from xml.etree import ElementTree

_FUNCTIONS = {"ln": "log", "log_10": "log10", "sgn": "sign", "arctan": "atan"} | {
    name: name for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max", "step", "mod")
}
_SIGNS = {r"\cdot": "*", r"\times": "*", "·": "*", "×": "*", "−": "-", "\u2062": ""}
_LATEX = re.compile(
    r"\\operatorname\{\w+\}|\\log_\{10\}|\\(?:left|right|bigg?[lr])[()|]"
    r"|(?:\\mathrm\{(?:[^{}]|\{[^{}]*\})*\}|\\[a-zA-Z]+|[A-Za-z])(?:_\{(?:[^{}]|\{[^{}]*\})*\})?"
    r"|[0-9.][0-9. ]*|\\\\|\\,|\S"
)


def from_latex(latex, names):
    """`names` gives Python's name for each symbol as it is printed."""
    tokens = []
    for token in _LATEX.findall(latex):
        token = token.replace(" ", "") if token[0].isdigit() else token  # TeX drops spaces, and digits run together
        if bracket := re.fullmatch(r"\\(left|right|bigg?[lr])([()|])", token):
            opens = bracket[1] == "left" or bracket[1].endswith("l")
            tokens += ["abs", "("] if bracket[2] == "|" and opens else ["(" if opens else ")"]
        elif token in names:
            tokens.append(("name", names[token]))
        elif token in _SIGNS:
            tokens.append(_SIGNS[token])
        elif token not in (r"\,", r"\\", r"\quad", r"\notag", "&"):
            is_command = token.startswith("\\")
            tokens.append(re.sub(r"operatorname|[\\{}]", "", token) if is_command else token)
    return _Reader(tokens).whole()


def from_mathml(markup, names):
    """`names` gives Python's name for the text of each symbol, with any subscript after a _."""

    def tokens(element):
        parts = [tokens(child) for child in element]
        inner = [token for part in parts for token in part]
        match element.tag:
            case "mi" | "msub":
                text = "_".join("".join(child.itertext()) for child in element) or element.text
                return [("name", names[text]) if text in names else text]
            case "mo" if element.text == "|":
                return ["abs", "("] if element.get("form") == "prefix" else [")"]
            case "mo" | "mn":
                return list(filter(None, [_SIGNS.get(element.text, element.text)]))
            case "mfrac":
                return ["frac", "{", *parts[0], "}", "{", *parts[1], "}"]
            case "msup":
                return [*parts[0], "^", "{", *parts[1], "}"]
            case "msqrt":
                return ["sqrt", "{", *inner, "}"]
        return inner

    return _Reader(tokens(ElementTree.fromstring(f"<mrow>{markup}</mrow>"))).whole()


class _Reader:
    def __init__(self, tokens):
        self.tokens = [*tokens, "end"]

    def take(self, *wanted):
        return self.tokens.pop(0) if self.tokens[0] in wanted else None

    def until(self, closing):
        text = self.sum()
        while self.take(","):
            text += f", {self.sum()}"
        assert self.take(closing), self.tokens
        return f"({text})"

    def whole(self):
        return self.until("end")

    def group(self):
        assert self.take("{"), self.tokens
        return self.until("}")

    def sum(self):
        text = (self.take("-") or "") + self.product()
        while sign := self.take("+", "-"):
            text += f" {sign} {self.product()}"
        return text

    def product(self):
        text = self.power()
        if self.take("/"):  # only between two atoms, as a/bc could be read either way
            return f"{text}/{self.power()}"
        while self.tokens[0] not in ("+", "-", ",", ")", "}", "end"):
            after = self.tokens[0]
            assert not (isinstance(after, str) and after[0].isdigit()), "a number follows a factor without a sign"
            assert not (after == "frac" and re.search(r"(^|\*)[0-9.]+$", text)), "it reads as a mixed number"
            self.take("*")
            text += f"*{self.power()}"
        return text

    def power(self):
        text = self.atom()
        return f"{text}**{self.group()}" if self.take("^") else text

    def atom(self):
        token = self.tokens.pop(0)
        if isinstance(token, tuple):
            return token[1]
        if token in ("(", "{"):
            return self.until(")" if token == "(" else "}")
        if token == "frac":
            return f"({self.group()}/{self.group()})"
        if token == "sqrt":
            return f"sqrt{self.group()}"
        if token == "abs" or token in _FUNCTIONS:
            is_braced = self.take("{")
            call = _FUNCTIONS.get(token, token) + self.atom()
            assert not is_braced or self.take("}")
            return call
        assert re.fullmatch(r"[0-9]+(\.[0-9]+)?|pi|π", token), token
        return token.replace("π", "pi")
