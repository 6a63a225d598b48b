"""Claim files: what a paper states, where, and how to check it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foodchain.errors import InputError, located, quoted
from foodchain.model.definition import check_keys
from foodchain.model.files import load, parse_toml, read_text
from foodchain.model.model import Model

FORMAT = 1
_COMMON = ("id", "where", "statement", "check", "printed", "notebook", "model", "scenario", "set")


@dataclass(frozen=True)
class Paper:
    """`own_parameters` is true where the paper's values are not available, and ours stand in."""

    key: str
    citation: str
    own_parameters: bool
    points: Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Claim:
    """One statement of a paper. `details` are the keys that its kind of `check` reads."""

    id: str
    paper: Paper
    where: str
    statement: str
    printed: str
    notebook: str
    check: str
    model: Model
    details: Mapping[str, Any]


def read_claims(path: str | os.PathLike[str]) -> list[Claim]:
    """The claims in one file."""
    with located(path):
        file = parse_toml(read_text(Path(path)))
        check_keys(file, ("format", "paper", "points", "claim"), ("paper", "claim"))
        if file.get("format", FORMAT) != FORMAT:
            raise InputError(f"format {quoted(file['format'])} is not format {FORMAT}. Upgrade foodchain.")
        head = file["paper"]
        with located("[paper]"):
            check_keys(head, ("key", "citation", "model", "own_parameters"), ("key", "citation", "model"))
        paper = Paper(head["key"], head["citation"], head.get("own_parameters", False), file.get("points", {}))
        return [_claim({"model": head["model"], **entry}, paper, Path(path).parent) for entry in file["claim"]]


def _claim(entry: Mapping[str, Any], paper: Paper, folder: Path) -> Claim:
    with located(f"claim {quoted(entry.get('id', ''))}"):
        check_keys(entry, list(entry), _COMMON[:4])
        for key in _COMMON[:-1]:
            if not isinstance(entry.get(key, ""), str):
                raise InputError(f"{key} is not text. Put it in quotes, which also keeps a number's last zeros.")
        model = load(folder / entry["model"] if entry["model"].endswith(".toml") else entry["model"])
        if "scenario" in entry:
            model = model.with_scenario(entry["scenario"])
        return Claim(
            id=entry["id"],
            paper=paper,
            where=entry["where"],
            statement=entry["statement"],
            printed=entry.get("printed", ""),
            notebook=entry.get("notebook", ""),
            check=entry["check"],
            model=model.with_parameters(entry.get("set", {})),
            details={key: value for key, value in entry.items() if key not in _COMMON},
        )
