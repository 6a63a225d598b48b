"""The syntax tree of an expression. It keeps what was typed, in the order typed, and simplifies nothing."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    """A decimal, as text, so that each arithmetic can read it to its own precision."""

    text: str


@dataclass(frozen=True, slots=True)
class Pi:
    """The number π."""


@dataclass(frozen=True, slots=True)
class Time:
    """The present time."""


@dataclass(frozen=True, slots=True)
class Name:
    """A state, a parameter or a definition, as it was declared."""

    name: str


@dataclass(frozen=True, slots=True)
class Delayed:
    """A state at an earlier `moment`, as in y(t - tau)."""

    state: str
    moment: "Node"


@dataclass(frozen=True, slots=True)
class Negative:
    """Minus the operand."""

    operand: "Node"


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms added from the left. One that is subtracted is a `Negative`."""

    terms: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Product:
    """The `first` factor, and then each of the others from the left, with its sign "*" or "/"."""

    first: "Node"
    others: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Power:
    """The base raised to the exponent."""

    base: "Node"
    exponent: "Node"


@dataclass(frozen=True, slots=True)
class Call:
    """A function, by the name that was typed."""

    function: str
    arguments: tuple["Node", ...]


Node = Number | Pi | Time | Name | Delayed | Negative | Sum | Product | Power | Call


def children(node: Node) -> tuple[Node, ...]:
    """The parts directly under a node."""
    match node:
        case Delayed(_, part) | Negative(part):
            return (part,)
        case Sum(parts) | Call(_, parts):
            return parts
        case Product(first, others):
            return (first, *(factor for _, factor in others))
        case Power(base, exponent):
            return (base, exponent)
    return ()


def parts_of(*trees: Node) -> Iterator[Node]:
    """Every node of some trees, from the left. A definition is a `Name`, and is not entered."""
    waiting = list(reversed(trees))
    while waiting:
        node = waiting.pop()
        yield node
        waiting += reversed(children(node))
