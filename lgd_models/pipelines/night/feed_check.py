"""How one feed was understood, as the dry run shows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns import readings
from lgd_models.feeds.columns.headers import MissingColumns
from lgd_models.feeds.columns.readings import Reading
from lgd_models.feeds.extract import Extract, Origin
from lgd_models.feeds.pull import SourcesBlocked
from lgd_models.feeds.source_archive import SourceArchive


@dataclass(frozen=True)
class FindingCount:
    rule: str
    column: str | None
    consequence: str
    count: int
    first: str


@dataclass
class FeedCheck:
    """`nightly` is false for a feed that only models and backtests read, which cannot block a night.

    A feed with several sources has how each was understood in `sources`.
    """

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
    name: str | None = None
    sources: list["FeedCheck"] = field(default_factory=list)


def read_feed(report: FeedCheck, pulled: Callable[[], Extract], folder: Path) -> Archive | None:
    """Fills in how the feed was understood. Returns its archive, if it can be validated."""
    outcomes: Mapping[str, Extract | Blocked] = {}
    try:
        extract = pulled()
    except SourcesBlocked as error:
        extract, outcomes = None, error.outcomes
    except Blocked as error:
        _describe_block(report, error)
        return None
    if extract and extract.sources:
        report.source, report.rows_read, report.rows = extract.source, extract.rows_read, extract.rows
        outcomes = {source.name or "": source for source in extract.sources}
    elif extract:
        _describe(report, SourceArchive(folder, extract))
    for name, outcome in outcomes.items():
        report.sources.append(own := FeedCheck(report.feed, report.nightly, name=name))
        if isinstance(outcome, Blocked):
            _describe_block(own, outcome)
        else:
            _describe(own, SourceArchive(folder, outcome))
        report.problems += own.problems
    return Archive(folder, extract) if extract and not report.problems else None


def _describe_block(report: FeedCheck, error: Blocked) -> None:
    report.problems.append(str(error))
    if isinstance(error, MissingColumns):
        report.columns = [
            Reading(name, o.expression or o.heading) for name, o in error.origins.items() if o.kind
        ]
        _add_what_is_not_found(report, error.origins, error.headings)
        report.unused = readings.spare_headings(error.origins, error.headings)


def _describe(report: FeedCheck, archive: SourceArchive) -> None:
    extract = archive.extract
    report.name, report.source = extract.name, extract.source
    report.rows_read, report.rows = extract.rows_read, extract.rows
    report.forms = list(dict.fromkeys(part.form for part in extract.parts))
    report.unused, report.notes = extract.unused, list(extract.notes)
    headings = [origin.heading for origin in extract.columns.values() if origin.heading]
    spare = readings.spare_headings(extract.columns, headings)
    for name, origin in extract.columns.items():
        # A mapped column is also there under the source's name, which would only list it twice.
        if origin.kind or origin.heading != name or name in spare:
            reading, block = readings.read_column(archive, name)
            report.columns.append(reading)
            # Any other column blocks only if a model or a regime reads it, which validation finds out.
            is_always_read = origin.kind and name not in FEEDS[report.feed].under_regime
            (report.problems if is_always_read else report.notes).extend([str(block)] if block else [])
    _add_what_is_not_found(report, extract.columns, [*headings, *extract.unused])


def _add_what_is_not_found(report: FeedCheck, origins: Mapping[str, Origin], headings: list[str]) -> None:
    report.not_found = [name for name in FEEDS[report.feed].common_columns if name not in origins]
    report.suggested_columns = readings.suggested_columns(report.feed, origins, headings)
