"""The table that compares a paper's published values with ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mtnet._files import write_csv

_HEADER = ("quantity", "paper", "ours", "note", "circular")


@dataclass(frozen=True)
class Finding:
    """One row of a reproduction's table.

    Attributes:
        quantity: what is compared, with its figure or section in the paper.
        paper: the published value or statement.
        ours: the value computed in this run; ``None`` if that would need the authors' recordings.
        note: method or caveat, in a few words.
        circular: why agreement is no evidence, as when our constants were chosen to match this row.
    """

    quantity: str
    paper: float | str
    ours: float | str | None
    note: str = ""
    circular: str = ""

    def row(self) -> list[float | str]:
        """Return the values in the order of ``_HEADER``."""
        ours = "needs the authors' recordings" if self.ours is None else self.ours
        return [self.quantity, self.paper, ours, self.note, self.circular]


def save_findings(findings: Sequence[Finding], path: Path) -> None:
    """Write the table as CSV."""
    write_csv(path, _HEADER, (finding.row() for finding in findings))


def format_findings(findings: Sequence[Finding]) -> str:
    """The table as aligned text, with a numbered mark on each circular row."""
    reasons = list(dict.fromkeys(item.circular for item in findings if item.circular))
    table = [list(_HEADER[:-1])]
    for item in findings:
        table.append([value if isinstance(value, str) else f"{value:.3g}" for value in item.row()[:-1]])
        if item.circular:
            table[-1][2] += f" [{reasons.index(item.circular) + 1}]"
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    notes = [f"[{number}] Not an independent test: {reason}." for number, reason in enumerate(reasons, 1)]
    return "\n".join(lines + notes)
