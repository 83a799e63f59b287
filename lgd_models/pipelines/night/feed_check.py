"""How one feed was understood, as the dry run shows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns import readings
from lgd_models.feeds.columns.headers import MissingColumns
from lgd_models.feeds.columns.readings import Reading
from lgd_models.feeds.extract import Extract, Origin
from lgd_models.feeds.schema import FEEDS


@dataclass(frozen=True)
class FindingCount:
    rule: str
    column: str | None
    consequence: str
    count: int
    first: str


@dataclass
class FeedCheck:
    """`nightly` is false for a feed that only models and backtests read, which cannot block a night."""

    feed: str
    nightly: bool
    source: str | None = None
    forms: list[str] = field(default_factory=list)
    rows_read: int | None = None
    rows: int | None = None
    columns: list[Reading] = field(default_factory=list)
    not_found: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    suggested_columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    findings: list[FindingCount] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def read_feed(report: FeedCheck, pulled: Callable[[], Extract], folder: Path) -> Archive | None:
    """Fills in how the feed was understood. Returns its archive, if it can be validated."""
    try:
        extract = pulled()
    except Blocked as error:
        report.problems.append(str(error))
        if isinstance(error, MissingColumns):
            report.columns = [Reading(name, o.heading) for name, o in error.origins.items() if o.kind]
            _add_what_is_not_found(report, error.origins, error.headings)
            report.unused = readings.spare_headings(error.origins, error.headings)
        return None
    archive = Archive(folder, extract)
    report.source, report.rows_read, report.rows = extract.source, extract.rows_read, extract.rows
    report.forms = list(dict.fromkeys(part.form for part in extract.parts))
    report.unused, report.notes = extract.unused, list(extract.notes)
    headings = [origin.heading for origin in extract.columns.values() if origin.heading]
    spare = readings.spare_headings(extract.columns, headings)
    for name, origin in extract.columns.items():
        # A mapped column is also there under the source's name, which would only list it twice.
        if origin.kind or origin.heading != name or name in spare:
            reading, block = readings.read_column(archive, name)
            report.columns.append(reading)
            # A further column blocks only if a model reads it, which validation finds out.
            (report.problems if origin.kind else report.notes).extend([str(block)] if block else [])
    _add_what_is_not_found(report, extract.columns, [*headings, *extract.unused])
    return None if report.problems else archive


def _add_what_is_not_found(report: FeedCheck, origins: Mapping[str, Origin], headings: list[str]) -> None:
    report.not_found = [name for name in FEEDS[report.feed].columns if name not in origins]
    report.suggested_columns = readings.suggested_columns(report.feed, origins, headings)
