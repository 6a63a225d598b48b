"""The errata page: each claim that did not pass, with its hypotheses, its evidence and the authors' side."""

import re
from collections.abc import Sequence
from pathlib import Path

from foodchain.papers.checks import hypotheses
from foodchain.papers.claims import CHANGES_RESULT, HARMLESS, Claim, read_claims
from foodchain.papers.ledger import Ledger, Row, finding_in
from foodchain.papers.printing import definitions_in, written_out
from foodchain.papers.verdicts import Finding

_OPENING = """\
# Errata

Where the papers and their own models differ. `make all` writes this page from the checks in `data/claims/`.
[The ledger](claims.md) has {summary}
What holds is left out here. Each error has one entry, and what repeats it or follows from it stands under that entry.

Each statement is read under the hypotheses that its paper has in force there, and in the reading kindest to the
authors. The objections are ones that we raised on their behalf; the authors have not been consulted. If we have
misread a paper, its claim file is the place to put that right.

A formula is shown exactly as it was checked, with the paper's side on the right. `J(x, y)` is an entry of the model's
Jacobian, and a name such as `E3_growth` is a [computed quantity](claims.md#points): here the largest real part of an
eigenvalue at E3. "The model's values" are those of its file in `data/models/`, which for the mangrove chain are the
published ones. Each line of code runs after `import foodchain as fc`."""
_HEADINGS = {
    CHANGES_RESULT: "Errors that change a result",
    HARMLESS: "Harmless misprints and omissions",
    "refuted": "Statements that fail",
    "corrected": "Statements that need a correction",
    "undecided": "What our checks could not settle",
    "uncheckable": "What we could not check",
}


def errata(ledger: Ledger, files: Sequence[Path]) -> str:
    """The page for a ledger that has just been checked from these claim files, in Markdown."""
    claims = {claim.id: claim for file in files for claim in read_claims(file) if isinstance(claim, Claim)}
    blocks, distinct = [_OPENING.format(summary=ledger.summary())], ledger.distinct()
    for paper in dict.fromkeys(claim.paper for claim in claims.values()):
        blocks.append(f"## {_escaped(paper.citation)}")
        for verdict, heading in _HEADINGS.items():
            chosen = [
                row
                for row in distinct.rows
                if (row.severity or row.verdict) == verdict and claims[row.id].paper is paper
            ]
            blocks += [f"### {heading}"] * bool(chosen)
            for row in chosen:
                blocks.append(_entry(row, finding_in(ledger, row), claims[row.id]))
                for other in (other for other in ledger.rows if other.same_as == row.id):
                    blocks.append(_sequel(other, finding_in(ledger, other), row, claims[other.id]))
    return "\n\n".join(blocks) + "\n"


def _sequel(row: Row, finding: Finding, original: Row, claim: Claim) -> str:
    if row.computed == original.computed:
        return f"The same stands in {_escaped(claim.paper.citation)}, {_escaped(row.where)}."
    return f"*Part of the same error:* {_entry(row, finding, claim)}"


def _entry(row: Row, finding: Finding, claim: Claim) -> str:
    opening = f"**{_escaped(row.where[:1].upper() + row.where[1:])}.** {_escaped(row.statement)}."
    if row.verdict in ("uncheckable", "undecided"):
        return f"{opening} {_escaped(row.computed)}"
    right, rerun = finding.right, finding.rerun
    holds, given = claim.details.get("holds", []), hypotheses(claim)
    mended = claim.details.get("corrected", {}).get("holds") if right else None
    parts = {
        "Checked": written_out(claim, holds) if holds else row.printed,
        "Hypotheses": given and written_out(claim, given, set(definitions_in(claim, holds))),
        f"Found ({row.evidence})": finding.found,
        "Right": right,
        "Checked as right": mended and written_out(claim, mended, set(definitions_in(claim, [holds, given]))),
        "What it changes": claim.changes,
    }
    lines = [f"- {label}: {_escaped(text.strip())}" for label, text in parts.items() if text]
    lines += [f"- *Objection: {_escaped(objection)}* {_escaped(answer)}" for objection, answer in claim.objections]
    return f"{opening}\n\n" + "\n".join(lines) + (f"\n\n```python\n{rerun}\n```" if rerun else "")


def _escaped(text: str) -> str:
    return re.sub(r"([*$`\\\[]|<(?=\w))", r"\\\1", text)
