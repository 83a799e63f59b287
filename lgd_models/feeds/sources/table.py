"""What every reader hands on: headings, and rows in batches."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pyarrow as pa

from lgd_models.config.feeds import TableSettings, section
from lgd_models.errors import Blocked
from lgd_models.feeds.columns.cells import BLANKS, as_text
from lgd_models.feeds.sources import limits
from lgd_models.findings import Finding
from lgd_models.values import Mask, name_key

BATCH_CELLS = 1_000_000
_MAX_FINDINGS = 100

TOTAL_LABEL = (
    r"(?i)^[\s*=-]*(grand |sub[ -]?|eind|gesamt)?"
    r"(totals?|totaal|totale|totalt|totaux|summe|gesamt|razem|(sum|summa|suma|som):?$)([ :*]|$)"
)
# The last line of an export by psql, sqlcmd or SQL*Plus.
ROW_COUNT = re.compile(r"(?i)\(?([0-9]{1,12}) row(s|\(s\))?( affected| selected)?[.)]$")
# The first field of a header or a trailer record. An identifier could be one of the short marks.
HEADER_WORD, HEADER_MARK = r"(?i:HDR|HEADER|HEAD)", r"H|0{1,3}"
TRAILER_WORD, TRAILER_MARK = r"(?i:TRL|TLR|TRAILER|FOOTER|EOF|END OF FILE)", r"T|Z|END|9{1,4}"


@dataclass(frozen=True)
class Batch:
    """Cells by column, in the order of the headings. `broken` rows had too many or too few fields."""

    columns: Sequence[pa.Array | Sequence[object]]
    broken: Mask | None = None
    own: int | None = None
    """How many of the first columns are the row's own, where others have been added to it."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def broken_rows(self) -> Mask:
        return np.zeros(len(self), bool) if self.broken is None else self.broken

    def beside(self, columns: Sequence[pa.Array]) -> "Batch":
        return Batch([*self.columns, *columns], self.broken, self.own or len(self.columns))

    def row(self, position: int) -> list[str]:
        """One row's own cells, as text."""
        found = (as_text(column[position : position + 1])[0].as_py() for column in self.columns[: self.own])
        return [(cell or "").strip(BLANKS) for cell in found]

    def without(self, rows: Mask) -> "Batch":
        if not rows.any():
            return self
        keep = ~rows
        columns = [
            c.filter(keep) if isinstance(c, pa.Array) else list(compress(c, keep)) for c in self.columns
        ]
        return Batch(columns, self.broken_rows()[keep], self.own)


@dataclass(frozen=True)
class SourceTable:
    """One file, sheet or query result. `point` is set where a lone point is a decimal point.

    `line_end` says whether a plain text file ends in one. Other forms show a cut by themselves.
    `titles` are the rows above the data other than the header, for a form that is laid out in lines.
    A table `is_void` where it has no rows, in a form that then does not name its columns either.
    """

    label: str
    form: str
    headings: list[str]
    batches: Iterator[Batch]
    point: bool = True
    line_end: bool | None = None
    titles: Sequence[Sequence[str]] | None = None
    is_void: bool = False


@dataclass(frozen=True)
class Request:
    """What a reader is asked for, and where it leaves its notes and findings.

    `wanted` has the keys of likely headings, `required` of those that must be there, and `operands` of
    those that expressions read.
    """

    feed: str
    settings: TableSettings
    wanted: frozenset[str]
    required: frozenset[str] = frozenset()
    keep_empty_rows: bool = False
    operands: frozenset[str] = frozenset()
    name: str | None = None
    timezone: str | None = None
    currency: str | None = None
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def section(self) -> str:
        return section(self.feed, self.name)

    @property
    def title(self) -> str:
        """The feed, with the source where it has a name."""
        return f"{self.feed} ({self.name})" if self.name else self.feed

    def setting(self, key: str) -> str:
        return ".".join(filter(None, ("feeds", self.feed, self.name, key)))

    def labelled(self, label: str) -> str:
        return f"{self.name}: {label}" if self.name else label

    def leave_out(self, label: str, rule: str, what: str, line: str) -> None:
        if len(self.findings) < _MAX_FINDINGS:
            message = f'{label}: {what} is left out: "{line[:80]}".'
            self.findings.append(Finding(feed=self.feed, rule=rule, consequence="left_out", message=message))

    def blocked(self, rule: str, message: str, row: int | None = None) -> Blocked:
        return Blocked.by(Finding(feed=self.feed, row=row, rule=rule, message=message))

    def remedy(self, setting: str, otherwise: str) -> str:
        """What to do: a setting for a feed, and `otherwise` for a file named on the command line."""
        if self.feed == "file":
            return otherwise
        return f"Set {setting} under {self.section} in lgd.toml."

    def too_large(self, label: str, limit: int) -> Blocked:
        said = f"{label} unpacks to more than {limit >> 20:,} MiB, the limit for its packed size and form."
        return self.blocked("limit", f"{said} Send it as plain CSV, or in several files.")

    def numbered_width(self) -> int:
        """The columns that a table with no header and no rows must be taken to have."""
        return max((int(key) for key in self.wanted if key.isdecimal()), default=1)

    def check_titles(self, label: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Blocks where the header is not the one that was found, but a row too far down."""
        if self.required <= set(map(name_key, headings)):
            return
        for number, row in enumerate(rows):
            if number > limits.TITLE_ROWS and self.required <= {
                name_key(cell.strip('"\r\n')) for cell in row
            }:
                said = f"{label} has {number:,} rows above its header, over the limit of {limits.TITLE_ROWS}."
                raise self.blocked("limit", f"{said} Remove some.")

    def check_width(self, label: str, columns: int) -> None:
        if columns > limits.COLUMNS:
            raise self.blocked(
                "limit",
                f"{label} has {columns:,} columns, over the limit of {limits.COLUMNS:,}. Export fewer.",
            )
