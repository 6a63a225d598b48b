"""Claim files: what a paper states, where, and how to check it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from foodchain.errors import InputError, located, quoted, unknown
from foodchain.model.definition import check_keys
from foodchain.model.files import load, parse_toml, read_text
from foodchain.model.model import Model

FORMAT = 1
_TEXT = ("id", "where", "statement", "check", "printed", "notebook", "changes", "note", "model", "scenario")
_SHARED = ("definitions", "points", "regions")


@dataclass(frozen=True, eq=False)
class Paper:
    """`own_parameters` is true where the paper's values are not available, and ours stand in."""

    key: str
    citation: str
    own_parameters: bool
    definitions: Mapping[str, Any]
    points: Mapping[str, Mapping[str, Any]]
    regions: Mapping[str, Mapping[str, Any]]
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Claim:
    """One statement of a paper. `details` are the keys that its `check` reads; `source` names its model."""

    id: str
    paper: Paper
    where: str
    statement: str
    printed: str
    notebook: str
    changes: str
    note: str
    check: str
    model: Model
    source: str
    details: Mapping[str, Any]


def read_claims(path: str | os.PathLike[str]) -> list[Claim]:
    """The claims in one file."""
    with located(path):
        file, folder = _tables(Path(path)), Path(path).parent
        head = file["paper"]
        other = _tables(folder / head["include"]) if "include" in head else {"claim": []}
        shared = ({**other.get(name, {}), **file.get(name, {})} for name in _SHARED)
        paper = Paper(head["key"], head["citation"], head.get("own_parameters", False), *shared)
        earlier, claims = {entry.get("id"): entry for entry in other["claim"]}, []
        for entry in file["claim"]:
            with located(f"claim {quoted(entry.get('id', ''))}"):
                earlier[entry.get("id")] = whole = inherited(entry, earlier)
                claims.append(_claim({"model": head["model"], **whole}, paper, folder))
        return claims


def inherited(entry: Mapping[str, Any], others: Mapping[Any, Any], depth: int = 0) -> dict[str, Any]:
    """A table with the keys that it lacks taken from the one that it is `like`."""
    if "like" not in entry:
        return dict(entry)
    if not isinstance(entry["like"], str) or entry["like"] not in others or depth > 20:
        raise unknown("name after like", entry["like"], map(str, others), "Nothing can be like itself.")
    own = {key: value for key, value in entry.items() if key != "like"}
    return inherited(others[entry["like"]], others, depth + 1) | own


def _tables(path: Path) -> dict[str, Any]:
    file = parse_toml(read_text(path))
    check_keys(file, ("format", "paper", "claim", *_SHARED), ("paper", "claim"))
    if file.get("format", FORMAT) != FORMAT:
        raise InputError(f"format {quoted(file['format'])} is not format {FORMAT}. Upgrade foodchain.")
    if not isinstance(file["claim"], list) or not all(isinstance(entry, dict) for entry in file["claim"]):
        raise InputError("claim is not a list of tables. Start each claim with [[claim]].")
    for name in ("paper", *_SHARED):
        table = file.get(name, {})
        nested = name in ("points", "regions")
        if not isinstance(table, dict) or (nested and not all(isinstance(entry, dict) for entry in table.values())):
            raise InputError(f"{name} is not a table{' of tables' * nested}. Write [{name}], with its entries below.")
    with located("[paper]"):
        required = ("key", "citation", "model")
        check_keys(file["paper"], (*required, "own_parameters", "include"), required)
    return file


def _claim(entry: Mapping[str, Any], paper: Paper, folder: Path) -> Claim:
    check_keys(entry, list(entry), _TEXT[:4])
    for key in _TEXT:
        if not isinstance(entry.get(key, ""), str):
            raise InputError(f"{key} is not text. Put it in quotes, which also keeps a number's last zeros.")
    source = str(folder / entry["model"]) if entry["model"].endswith(".toml") else entry["model"]
    if source not in paper.cache:
        paper.cache[source] = load(source)
    model = paper.cache[source]
    if "scenario" in entry:
        model = model.with_scenario(entry["scenario"])
    return Claim(
        **{key: entry.get(key, "") for key in _TEXT[:-2]},
        paper=paper,
        model=model.with_parameters(entry["set"]) if "set" in entry else model,
        source=source,
        details={key: value for key, value in entry.items() if key not in (*_TEXT, "set")},
    )
