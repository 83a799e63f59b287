"""What every reader hands on: headings, and rows in batches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.sources import limits
from lgd_models.findings import Finding
from lgd_models.values import Mask

BATCH_CELLS = 1_000_000

TOTAL_LABEL = (
    r"(?i)^[\s*=-]*(grand |sub[ -]?|eind|gesamt)?"
    r"(totals?|totaal|totale|totalt|totaux|summe|gesamt|razem|(sum|summa|suma|som):?$)([ :*]|$)"
)
# The last line of an export by psql, sqlcmd or SQL*Plus.
ROW_COUNT = re.compile(r"(?i)\(?([0-9]{1,12}) row(s|\(s\))?( affected| selected)?[.)]$")


@dataclass(frozen=True)
class Batch:
    """Cells by column, in the order of the headings. `broken` rows had too many or too few fields."""

    columns: Sequence[pa.Array | Sequence[object]]
    broken: Mask | None = None


@dataclass(frozen=True)
class SourceTable:
    """One file, sheet or query result. `point` is set where a lone point is a decimal point.

    `line_end` says whether a plain text file ends in one. Other forms show a cut by themselves.
    """

    label: str
    form: str
    headings: list[str]
    batches: Iterator[Batch]
    point: bool = True
    line_end: bool | None = None


@dataclass(frozen=True)
class Request:
    """What a reader is asked for, and where it leaves its notes. `wanted` has the keys of likely headings."""

    feed: str
    settings: FeedSettings
    wanted: frozenset[str]
    required: frozenset[str] = frozenset()
    keep_empty_rows: bool = False
    notes: list[str] = field(default_factory=list)

    def blocked(self, rule: str, message: str, row: int | None = None) -> Blocked:
        return Blocked.by(Finding(feed=self.feed, row=row, rule=rule, message=message))

    def remedy(self, setting: str, otherwise: str) -> str:
        """What to do: a setting for a feed, and `otherwise` for a file named on the command line."""
        if self.feed == "file":
            return otherwise
        return f"Set {setting} under [feeds.{self.feed}] in lgd.toml."

    def too_large(self, label: str, limit: int) -> Blocked:
        said = f"{label} unpacks to more than {limit >> 20:,} MiB, the limit for its packed size and form."
        return self.blocked("limit", f"{said} Send it as plain CSV, or in several files.")

    def check_width(self, label: str, columns: int) -> None:
        if columns > limits.COLUMNS:
            raise self.blocked(
                "limit",
                f"{label} has {columns:,} columns, over the limit of {limits.COLUMNS:,}. Export fewer.",
            )
