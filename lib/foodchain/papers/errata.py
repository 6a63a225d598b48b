"""The errata page: each claim that did not pass, with what is printed, what is right and what it changes."""

import re
from collections.abc import Sequence
from pathlib import Path

from foodchain.papers.checks import RERUN
from foodchain.papers.claims import Claim, read_claims
from foodchain.papers.ledger import Ledger, Row

_OPENING = """\
# Errata

Where the papers and their own models differ. `make all` writes this page from the checks in `data/claims/`.
Of the {total} rows of [the ledger](claims.md), {passed} hold as printed and are left out here. Most of the rest are
slips that leave the result standing. If we have misread a paper, its claim file is the place to put that right.

A name such as `E3_growth` is a [computed quantity](claims.md#points): here the largest real part of an eigenvalue at
E3. Each line of code runs after `import foodchain as fc`."""
_HEADINGS = {"refuted": "Statements that fail", "corrected": "Slips", "uncheckable": "What we could not check"}


def errata(ledger: Ledger, files: Sequence[Path]) -> str:
    """The page for the ledger of these claim files, in Markdown."""
    claims = [claim for file in files for claim in read_claims(file)]
    rows = {row.id: row for row in ledger.rows}
    blocks = [_OPENING.format(total=len(rows), passed=sum(row.verdict not in _HEADINGS for row in ledger.rows))]
    for paper in dict.fromkeys(claim.paper for claim in claims):
        blocks.append(f"## {_escaped(paper.citation)}")
        for verdict, heading in _HEADINGS.items():
            chosen = [claim for claim in claims if claim.paper is paper and rows[claim.id].verdict == verdict]
            blocks += [f"### {heading}"] * bool(chosen) + [_entry(rows[claim.id], claim) for claim in chosen]
    return "\n\n".join(blocks) + "\n"


def _entry(row: Row, claim: Claim) -> str:
    found, _, rerun = row.computed.partition(RERUN)
    found, _, right = found.partition("Right: ")
    right, fails, example = right.partition(" Fails at ")
    parts = {
        "Printed": row.printed,
        "Why" if row.verdict == "uncheckable" else "Found": (found.removeprefix("As printed: ") + fails + example),
        "Right": right,
        "What it changes": claim.changes,
    }
    lines = [f"- {label}: {_escaped(text.strip())}" for label, text in parts.items() if text]
    code = f"\n\n```python\n{rerun}\n```" if rerun else ""
    return f"**{_escaped(row.where)}.** {_escaped(row.statement)}.\n\n" + "\n".join(lines) + code


def _escaped(text: str) -> str:
    return re.sub(r"([*$`\\\[]|<(?=\w))", r"\\\1", text)
