"""The record of one pull: what was read, from where, and how. It is stored with the run."""

from datetime import date

from pydantic import BaseModel, ConfigDict

from lgd_models.config.feed_schema import ColumnType
from lgd_models.config.feeds import DateOrder, DecimalMark, section
from lgd_models.findings import Finding

# Bookkeeping columns of an archive. A stored heading never has an underscore.
ROW, PART, BROKEN = "_row", "_part", "_broken"
# An archive is always read by the rules of the edition that wrote it, so that its date replays as it ran.
# The second reads pence apart from pounds, DR and CR after an amount, and three-letter country codes.
EDITION = 2


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Origin(_Record):
    """Where one of our columns comes from: a column of the source, an expression, or a constant."""

    heading: str | None = None
    constant: str | None = None
    expression: str | None = None
    kind: ColumnType | None = None
    values: dict[str, str] = {}
    repeated: bool = False


class Part(_Record):
    """One file or query. `point` is set where its form makes a lone point a decimal point."""

    label: str
    form: str
    point: bool
    line_end: bool | None = None
    rows_before: int = 0


class Notation(_Record):
    """What the settings say about how cells are written."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    date_format: list[str] = []
    empty: list[str] = []
    point: bool | None = None
    """As for a Part, where the cells came from another table than the row did."""


class Extract(Notation):
    """The record of one source. That of a feed with several sums up theirs, which it holds in `sources`."""

    feed: str
    source: str
    name: str | None = None
    number: int | None = None
    """Which of several sources it is, from 1."""
    sources: list["Extract"] = []
    edition: int = 1
    as_of: date | None = None
    days_since_previous: int | None = None
    timezone: str | None = None
    """The zone in which a timestamp's day is taken."""
    currency: str | None = None
    """That of rows which name none, against which currency signs are held."""
    id_prefix: str = ""
    files: dict[str, str] = {}
    source_sha256: str = ""
    content_sha256: str = ""
    rows_read: int = 0
    rows: int = 0
    columns: dict[str, Origin]
    derived: dict[str, Notation] = {}
    """The stored fields that were joined or computed, each with its own notation."""
    headings: list[str] = []
    """Those of the first file, in its order."""
    unused: list[str] = []
    parts: list[Part] = []
    removed_by: dict[str, dict[str, int]] = {}
    """For each heading under `where`, the commonest values that it removed, with their numbers of rows."""
    findings: list[Finding] = []
    notes: list[str] = []

    @property
    def stem(self) -> str:
        return f"{self.feed}-{self.number}" if self.number else self.feed

    @property
    def input_sha256(self) -> str:
        """The hash that goes on record: of what was delivered, else of its content."""
        return self.source_sha256 or self.content_sha256

    @property
    def rows_file(self) -> str:
        return f"{self.stem}.parquet"

    @property
    def removed_file(self) -> str:
        return f"{self.stem}.removed.parquet"

    @property
    def section(self) -> str:
        return section(self.feed, self.name)

    def each_source(self) -> list["Extract"]:
        return self.sources or [self]
