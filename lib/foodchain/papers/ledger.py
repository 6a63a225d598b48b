"""The ledger: one row for each claim, with the verdict that its check gave."""

import csv
import os
from collections import Counter
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from foodchain.errors import InputError, located, unknown
from foodchain.papers.checks import CHECKS, Outcome
from foodchain.papers.claims import Claim, read_claims
from foodchain.papers.points import MissingPoint
from foodchain.paths import CLAIMS, COMPENDIUM, LEDGER
from foodchain.tables import Table, Tabular

VERDICTS = ("reproduced", "corrected", "refuted", "illustrated", "uncheckable")


@dataclass(frozen=True)
class Row:
    """One line of the ledger."""

    id: str
    paper: str
    where: str
    statement: str
    printed: str
    computed: str
    verdict: str


@dataclass(frozen=True, repr=False)
class Ledger(Tabular):
    """Checked claims."""

    rows: tuple[Row, ...]

    def totals(self) -> Table:
        """The number of claims with each verdict, by paper."""
        counts = Counter((paper, row.verdict) for row in self.rows for paper in (row.paper, "all"))
        papers = [*dict.fromkeys(row.paper for row in self.rows), "all"]
        lines = [[counts[paper, verdict] for verdict in VERDICTS] for paper in papers]
        return Table(("paper", *VERDICTS, "total"), [(p, *line, sum(line)) for p, line in zip(papers, lines)])

    def csv(self) -> str:
        """The ledger's file."""
        return Table([field.name for field in fields(Row)], [astuple(row) for row in self.rows]).csv()

    def table(self) -> Table:
        return Table([field.name for field in fields(Row)][1:], [astuple(row)[1:] for row in self.rows])


def check_claims(*files: str | os.PathLike[str]) -> Ledger:
    """Run the check of every claim in these files, or else in the compendium's own."""
    claims = _claims_in(files)
    for name, count in Counter(claim.id for claim in claims).items():
        if count > 1:
            raise InputError(f"{count} claims have the id {name!r}. Give each its own.")
    return Ledger(tuple(map(checked, claims)))


def checked(claim: Claim) -> Row:
    """Run one claim's check."""
    with located(f"{claim.paper.key}, claim {claim.id!r}"):
        if claim.check not in CHECKS:
            raise unknown("check", claim.check, CHECKS)
        try:
            outcome = CHECKS[claim.check](claim)
        except MissingPoint as missing:
            outcome = Outcome(str(missing), "refuted")
    return Row(
        claim.id, claim.paper.key, claim.where, claim.statement, claim.printed, outcome.computed, outcome.verdict
    )


def ledger(notebook: str | None = None) -> Ledger:
    """The ledger as last built, whole or for one notebook such as "04". It is always on the papers' values."""
    path = Path(os.environ.get("FOODCHAIN_LEDGER") or COMPENDIUM / LEDGER)
    if not path.is_file():
        raise InputError(f"{path} has not been built. Run make all, or call fc.check_claims().")
    with path.open(encoding="utf-8", newline="") as file:
        rows = [Row(**{key: cell.removeprefix("'") for key, cell in line.items()}) for line in csv.DictReader(file)]
    if notebook is None:
        return Ledger(tuple(rows))
    homes = {claim.id: claim.notebook for claim in _claims_in(())}
    if notebook not in homes.values():
        raise unknown("notebook", notebook, sorted(set(homes.values())))
    return Ledger(tuple(row for row in rows if homes.get(row.id) == notebook))


def _claims_in(files: tuple[str | os.PathLike[str], ...]) -> list[Claim]:
    return [claim for file in files or sorted(CLAIMS.glob("*.toml")) for claim in read_claims(file)]
