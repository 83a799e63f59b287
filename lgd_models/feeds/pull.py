"""Pulls a feed from its sources into an archive."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TypeVar

from lgd_models.config.feed_schema import TABLE
from lgd_models.config.feeds import FeedSettings
from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.archive import Archive, sha256_of
from lgd_models.feeds.delivery import awaited, digest
from lgd_models.feeds.extract import EDITION, Extract, Origin, Part
from lgd_models.feeds.rows import selection
from lgd_models.feeds.source_pull import PullOccasion, join_request, pull_source, request_for
from lgd_models.feeds.sources.database import Query
from lgd_models.feeds.sources.formats import tables_in
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.feeds.sources.table import Request
from lgd_models.feeds.staging import stage
from lgd_models.findings import Finding
from lgd_models.values import name_key

log = logging.getLogger(__name__)

T = TypeVar("T")
SourceName = tuple[str, int]
"""A feed, and a position among its sources."""


class SourcesBlocked(Blocked):
    """Some of a feed's several sources block. `outcomes` has, by name, each one's record or its block."""

    outcomes: dict[str, Extract | Blocked]


def missing(
    name: str, settings: FeedSettings, as_of: date, home: Path, timezone: str | None = None
) -> str | None:
    """What is not there yet, if anything, with the name of each source that is late."""
    late = []
    for source in settings.each_source():
        request = request_for(name, source, timezone)
        # Any other feed may rightly be empty.
        is_book = name == "exposures" and source.mode == "snapshot"
        what = awaited(request, as_of, home, source.control, needs_rows=is_book)
        for join in source.join:
            what = what or awaited(
                join_request(request, join.within(source)), as_of, home, None, needs_rows=False
            )
        late += [f"{request.title}: {what}"] if what else []
    return "; ".join(late) or None


@dataclass(frozen=True)
class FeedPull:
    """The pull of one feed, whose sources can be pulled apart.

    `expected` are our columns that were read on the previous date. `previous` is that date's archive, which
    a delta updates; with none, a delta is taken for the whole book. `before` is that date's record.
    """

    name: str
    settings: FeedSettings
    occasion: PullOccasion
    expected: Sequence[str] = ()
    previous: Archive | None = None
    before: Extract | None = None

    def __len__(self) -> int:
        return len(self.settings.each_source())

    def source(self, place: int) -> Extract:
        source, previous, before = self.settings.each_source()[place], self.previous, self.before
        books = {book.extract.name: book for book in previous.by_source} if previous is not None else {}
        records = {record.name: record for record in before.each_source()} if before else {}
        book, record = _of_source(books, source, len(self)), _of_source(records, source, len(self))
        # A column is expected of the sources that had it.
        had = set(map(name_key, record.columns if record else ()))
        own = [column for column in self.expected if before is None or name_key(column) in had]
        self.occasion.folder.mkdir(parents=True, exist_ok=True)
        number = place + 1 if self.settings.sources else None
        return pull_source(self.name, source, self.occasion, number, own, book, record)

    def together(self, pulled: Callable[[int], Extract]) -> Extract:
        """The feed's record, from each source's. Where several block, it names them all."""
        outcomes: dict[str, Extract | Blocked] = {}
        for place, source in enumerate(self.settings.each_source()):
            try:
                outcomes[source.name or ""] = pulled(place)
            except Blocked as error:
                if not self.settings.sources:
                    raise
                outcomes[source.name or ""] = error
        if blocks := [outcome for outcome in outcomes.values() if isinstance(outcome, Blocked)]:
            blocked = SourcesBlocked(
                "\n".join(map(str, blocks)), [each for block in blocks for each in block.findings]
            )
            blocked.outcomes = outcomes
            raise blocked
        extracts, before = (
            [outcome for outcome in outcomes.values() if isinstance(outcome, Extract)],
            self.before,
        )
        days = (self.occasion.as_of - before.as_of).days if before and before.as_of else None
        extract = _together(extracts) if self.settings.sources else extracts[0]
        return extract.model_copy(update={"days_since_previous": days})


def source_groups(home: Home, feeds: Iterable[str], as_of: date) -> list[list[SourceName]]:
    """The sources that can be pulled apart. Those that query one database must see it at the same moment."""
    groups: list[tuple[set[object], list[SourceName]]] = []
    for name in feeds:
        for place, source in enumerate(home.settings.feeds[name].each_source()):
            request = request_for(name, source, None)
            requests = [request, *(join_request(request, join.within(source)) for join in source.join)]
            queries = (
                Query(each, as_of, home.folder, Snapshots()) for each in requests if each.settings.query
            )
            databases: set[object] = {query.url for query in queries}
            joined = [group for group in groups if group[0] & databases]
            members = [*(member for _, own in joined for member in own), (name, place)]
            groups = [group for group in groups if group not in joined]
            groups.append((databases.union(*(own for own, _ in joined)), members))
    return [members for _, members in groups]


def pull_feed(
    home: Home, name: str, as_of: date, folder: Path, *, snapshots: Snapshots | None = None
) -> Extract:
    """As `pull`, for one of a home's feeds, with the home's time zone and currency."""
    settings = home.settings
    zone, currency = settings.timezone, settings.reporting_currency
    feed = settings.feeds[name]
    return pull(name, feed, as_of, home.folder, folder, snapshots=snapshots, timezone=zone, currency=currency)


def pull(
    name: str,
    settings: FeedSettings,
    as_of: date,
    home: Path,
    folder: Path,
    *,
    expected: Iterable[str] = (),
    previous: Archive | None = None,
    before: Extract | None = None,
    snapshots: Snapshots | None = None,
    timezone: str | None = None,
    currency: str | None = None,
) -> Extract:
    """Archives a feed in `folder`. Feeds with the same `snapshots` see each database at the same moment."""
    with nullcontext(snapshots) if snapshots else Snapshots() as shared:
        occasion = PullOccasion(as_of, home, folder, shared, timezone, currency)
        feed = FeedPull(name, settings, occasion, list(expected), previous, before)
        return feed.together(feed.source)


def _of_source(earlier: dict[str | None, T], source: FeedSettings, count: int) -> T | None:
    """A lone source is the same source under any name."""
    return next(iter(earlier.values())) if count == len(earlier) == 1 else earlier.get(source.name)


def _together(sources: Sequence[Extract]) -> Extract:
    """The record of a feed with several sources, whose rows are numbered on from one to the next."""
    columns: dict[str, tuple[str, Origin]] = {}
    parts, findings, before = list[Part](), list[Finding](), 0
    for source in sources:
        for name, origin in source.columns.items():
            if name_key(name) not in columns or origin.repeated:
                columns[name_key(name)] = (name, origin)
        parts += [part.model_copy(update={"rows_before": part.rows_before + before}) for part in source.parts]
        findings += [replace(each, row=each.row and each.row + before) for each in source.findings]
        before += source.rows_read
    by_name = sorted(sources, key=lambda source: source.name or "")
    return Extract(
        feed=sources[0].feed,
        source=", ".join(f"{source.name}: {source.source}" for source in sources),
        sources=list(sources),
        edition=EDITION,
        as_of=sources[0].as_of,
        files={name: sha256 for source in sources for name, sha256 in source.files.items()},
        source_sha256=digest(source.source_sha256 for source in by_name),
        content_sha256=digest(source.content_sha256 for source in by_name),
        rows_read=before,
        rows=sum(source.rows for source in sources),
        columns=dict(columns.values()),
        headings=sources[0].headings,
        unused=list(dict.fromkeys(heading for source in sources for heading in source.unused)),
        parts=parts,
        findings=findings,
        notes=[note for source in sources for note in source.notes],
    )


def read_table(path: Path, *, wanted: Iterable[str] = (), keep_empty_rows: bool = False) -> Archive:
    """Any file that a command is given. `wanted` are likely columns, which help to find its header.

    A row of empty fields is dropped, unless `keep_empty_rows` asks for an answer row for row.
    """
    if not path.exists() or path.is_dir():
        raise UsageError(f"{path} is not a file. Check the path.")
    names = frozenset(map(name_key, (*TABLE.columns, *wanted)))
    settings = FeedSettings(path="file")
    request = Request("file", settings, names, keep_empty_rows=keep_empty_rows)
    folder = Path(tempfile.mkdtemp(prefix="lgd-"))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        label = str(path)
        if not path.is_file():
            # A pipe can be read only once.
            with path.open("rb") as pipe, (path := folder / "piped").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        with closing(tables_in(path, label, request, folder)) as tables:
            staged = stage(
                tables,
                TABLE,
                settings,
                request,
                Extract(feed="file", source=label, edition=EDITION, columns={}),
                folder,
            )
        extract = selection.rewrite(staged.archive, ~staged.totals) if staged.totals.any() else staged.extract
        for note in (*extract.notes, *(finding.message for finding in extract.findings)):
            log.info("%s", note)
        archive = Archive(folder, extract.model_copy(update={"source_sha256": sha256_of(path)}))
        weakref.finalize(archive, stack.pop_all().close)
    return archive
