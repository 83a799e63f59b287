"""The record of one pull: what was read, from where, and how. It is stored with the run."""

from pydantic import BaseModel, ConfigDict

from lgd_models.config.feeds import DateOrder, DecimalMark
from lgd_models.feeds.schema import ColumnType
from lgd_models.findings import Finding

# Bookkeeping columns of an archive. A stored heading never has an underscore.
ROW, PART, BROKEN = "_row", "_part", "_broken"


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Origin(_Record):
    """Where one of our columns comes from: a column of the source, or a constant."""

    heading: str | None = None
    constant: str | None = None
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


class Extract(_Record):
    feed: str
    source: str
    files: dict[str, str] = {}
    source_sha256: str = ""
    content_sha256: str = ""
    rows_read: int = 0
    rows: int = 0
    columns: dict[str, Origin]
    unused: list[str] = []
    parts: list[Part] = []
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    findings: list[Finding] = []
    notes: list[str] = []

    @property
    def rows_file(self) -> str:
        return f"{self.feed}.parquet"

    @property
    def removed_file(self) -> str:
        return f"{self.feed}.removed.parquet"
