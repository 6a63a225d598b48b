"""The ledger: one row for each claim, with the verdict that its check gave."""

import csv
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from foodchain.errors import ComputationError, InputError, located, unknown
from foodchain.papers.checks import RERUN, judge
from foodchain.papers.claims import Claim, read_claims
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

    def having(self, *verdicts: str) -> "Ledger":
        """The rows with one of these verdicts, in that order."""
        for verdict in set(verdicts) - set(VERDICTS):
            raise unknown("verdict", verdict, VERDICTS)
        return Ledger(tuple(row for verdict in verdicts for row in self.rows if row.verdict == verdict))

    def table(self) -> Table:
        return Table([field.name for field in fields(Row)][1:], [astuple(row)[1:] for row in self.rows])

    def _summary(self) -> str:
        counts = Counter(row.verdict for row in self.rows)
        return f"{len(self.rows)} claims: " + ", ".join(f"{counts[v]} {v}" for v in VERDICTS if counts[v]) + "."

    def _brief(self, rows: Sequence[Row], note: str) -> Table:
        lines = [(row.verdict, row.paper, row.where, row.statement) for row in rows]
        return Table(("verdict", "paper", "where", "statement"), lines, note)

    def __repr__(self) -> str:
        rows = self.rows if len(self.rows) <= 12 else self.having("refuted", "corrected").rows
        return repr(self._brief(rows, f"{self._summary()} Use .table() for every row in full."))

    def _repr_html_(self) -> str:
        """The rows that differ from the paper in brief, and then every row in full, folded by verdict."""
        parts = [self._brief(self.having("refuted", "corrected").rows, self._summary())._repr_html_()]
        for verdict in sorted(VERDICTS, key=lambda verdict: verdict not in ("refuted", "corrected")):
            if rows := self.having(verdict).rows:
                table = Table(self.table().columns[:-1], [astuple(row)[1:-1] for row in rows])._repr_html_()
                parts.append(f"<details><summary>{len(rows)} {verdict}, in full</summary>{table}</details>")
        return "".join(parts)


def check_claims(*files: str | os.PathLike[str]) -> Ledger:
    """Run the check of every claim in these files, or else in the compendium's own."""
    claims = claims_in(files)
    for name, count in Counter(claim.id for claim in claims).items():
        if count > 1:
            raise InputError(f"{count} claims have the id {name!r}. Give each its own.")
    return Ledger(tuple(map(checked, claims)))


def checked(claim: Claim) -> Row:
    """Run one claim's check."""
    with located(f"{claim.paper.key}, claim {claim.id!r}"):
        try:
            computed, verdict = judge(claim)
        except ComputationError as error:
            raise ComputationError(f"{claim.paper.key}, claim {claim.id!r}: {error}") from None
    if claim.note:
        found, marker, rerun = computed.partition(RERUN)
        computed = f"{found.removesuffix('.')}. {claim.note}{marker}{rerun}"
    return Row(claim.id, claim.paper.key, claim.where, claim.statement, claim.printed, computed, verdict)


def ledger(notebook: str | None = None) -> Ledger:
    """The ledger as last built, whole or for one notebook such as "04". It is always on the papers' values."""
    path = Path(os.environ.get("FOODCHAIN_LEDGER") or COMPENDIUM / LEDGER)
    if not path.is_file():
        raise InputError(f"{path} has not been built. Run make all, or call fc.check_claims().")
    with path.open(encoding="utf-8", newline="") as file:
        rows = [Row(**{key: cell.removeprefix("'") for key, cell in line.items()}) for line in csv.DictReader(file)]
    if notebook is None:
        return Ledger(tuple(rows))
    homes = {claim.id: claim.notebook for claim in claims_in(())}
    if notebook not in homes.values():
        raise unknown("notebook", notebook, sorted(set(homes.values())))
    return Ledger(tuple(row for row in rows if homes.get(row.id) == notebook))


def claims_in(files: Sequence[str | os.PathLike[str]]) -> list[Claim]:
    """The claims of these files, or else the compendium's own."""
    return [claim for file in files or sorted(CLAIMS.glob("*.toml")) for claim in read_claims(file)]
