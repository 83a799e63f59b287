"""Pulls one source of a feed into its archive file: the one path that every source takes."""

import json
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from lgd_models.config.feed_schema import FEEDS, Feed
from lgd_models.config.feeds import FeedSettings, JoinSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import sha256_of
from lgd_models.feeds.columns import headers
from lgd_models.feeds.columns.computed import Computed
from lgd_models.feeds.delivery import delivered, digest
from lgd_models.feeds.extract import EDITION, Extract
from lgd_models.feeds.rows import controls, delta, selection
from lgd_models.feeds.rows.joins import Join
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.feeds.sources.table import Request
from lgd_models.feeds.staging import StagedRows, stage
from lgd_models.findings import Finding
from lgd_models.values import Mask, name_key

log = logging.getLogger(__name__)

# Where the data lies, and what it was checked against, do not change what it means.
_PLACE = ("path", "url", "conn_id", "timeout_seconds")


@dataclass(frozen=True)
class PullOccasion:
    """What all the sources of a pull have in common. `folder` takes the archive files."""

    as_of: date
    home: Path
    folder: Path
    snapshots: Snapshots
    timezone: str | None = None
    currency: str | None = None


def request_for(
    name: str, settings: FeedSettings, timezone: str | None, operands: Collection[str] = ()
) -> Request:
    feed = FEEDS[name]
    keys = [heading for join in settings.join for heading in join.on]
    wanted = (*feed.columns, *settings.columns.values(), *settings.where, *operands, *keys)
    given = settings.constants.keys() | settings.computed.keys()
    needed = [*(settings.columns.get(ours, ours) for ours in feed.required if ours not in given), *operands]
    return Request(
        name,
        settings,
        frozenset(map(name_key, wanted)),
        frozenset(map(name_key, list(settings.join[0].on) if settings.join else needed)),
        operands=frozenset(map(name_key, operands)),
        name=settings.name,
        timezone=timezone,
    )


def join_request(request: Request, join: JoinSettings) -> Request:
    keys = frozenset(map(name_key, (*join.on.values(), *join.where)))
    return replace(request, settings=join, wanted=request.wanted | keys, required=keys)


def pull_source(
    name: str,
    settings: FeedSettings,
    occasion: PullOccasion,
    number: int | None,
    expected: Sequence[str],
    previous: SourceArchive | None,
    before: Extract | None,
) -> Extract:
    """`previous` is the book that a delta updates, and `before` this source's record of the previous date."""
    feed, as_of = FEEDS[name], occasion.as_of
    ours = headers.our_names(name, feed, settings)
    place = request_for(name, ours, None).setting("computed")
    computed = Computed(ours.computed, headers.kinds(feed, ours), place) if ours.computed else None
    request = request_for(name, ours, occasion.timezone, computed.operands() if computed else ())
    # A cash flow with no currency is in that of its default.
    request = replace(request, currency=None if name == "cashflows" else occasion.currency)
    previous = previous if settings.mode == "delta" else None
    needed = [*expected, *(delta.book_columns(previous, feed) if previous is not None else ())]
    known = Extract(
        **selection.notation_of(ours).model_dump(),
        feed=name,
        source="",
        name=ours.name,
        number=number,
        edition=EDITION,
        as_of=as_of,
        timezone=occasion.timezone,
        currency=request.currency,
        id_prefix=ours.id_prefix,
        columns={},
    )
    staged, declared = _staged(request, ours, known, occasion, needed, computed)
    if not declared:
        staged = staged.having(notes=[*request.notes, *controls.check_line_ends(staged.extract, before)])
    controls.check_totals(staged.archive, ~staged.totals, declared)
    choice = selection.chosen(staged.archive, ~staged.totals, request, as_of)
    if feed.dated:
        controls.check_day(staged.archive, choice.keep, as_of)
    return _sealed(_book(staged, feed, ours, request, choice, previous), occasion.folder, settings, previous)


def _staged(
    request: Request,
    settings: FeedSettings,
    known: Extract,
    occasion: PullOccasion,
    expected: Sequence[str],
    computed: Computed | None,
) -> tuple[StagedRows, Mapping[str, str | float]]:
    """The source's rows, and its control totals."""
    place = (occasion.as_of, occasion.home, occasion.folder, occasion.snapshots)
    joins, others = list[Join](), list[str]()
    for join in (each.within(settings) for each in settings.join):
        with delivered(asked := join_request(request, join), *place) as second:
            joins.append(Join(second.tables, join, asked, occasion.as_of))
        others += second.hashes
    derived = {name_key(heading): join.notation() for join in joins for heading in join.added()}
    with delivered(request, *place, settings.control) as delivery:
        tables = delivery.tables
        for each in joins:
            tables = map(each.onto, tables)
        known = known.model_copy(update={"source": delivery.source, "derived": derived})
        staged = stage(
            tables, FEEDS[request.feed], settings, request, known, occasion.folder, expected, computed
        )
    hashes = [*delivery.hashes, *others]
    staged = staged.having(source_sha256=hashes[0] if len(hashes) == 1 else digest(hashes))
    if settings.query:
        # The order of a query's rows is not data.
        return staged.having(content_sha256=digest([*hashes, *staged.extract.columns])), delivery.declared
    _check_distinct(request, staged.extract, delivery.hashes)
    return staged, delivery.declared


def _check_distinct(request: Request, extract: Extract, hashes: list[str]) -> None:
    """Identical cash flows all count, so nothing later would notice a file that was delivered twice."""
    if request.feed != "cashflows" or len(hashes) != len(extract.parts):
        return
    sizes = np.diff([*(part.rows_before for part in extract.parts), extract.rows_read])
    for number, part in enumerate(extract.parts):
        if sizes[number] and (first := hashes.index(hashes[number])) < number:
            said = f"{part.label} is a copy of {extract.parts[first].label}. Remove one."
            raise request.blocked("repeated_file", said)


def _book(
    staged: StagedRows,
    feed: Feed,
    settings: FeedSettings,
    request: Request,
    choice: selection.RowChoice,
    previous: SourceArchive | None,
) -> Extract:
    """The archive of the rows that count: those kept, after those that a delta carries over."""
    archive, rows, keep = staged.archive, ~staged.totals, choice.keep
    findings, carried, closed = list(staged.extract.findings), None, np.zeros(len(rows), bool)
    for given, meant in headers.misspelt(feed, settings, archive.names).items():
        said = f'lgd.toml sets "{given}", which is read as a further column, and there is no {meant}.'
        findings.append(_flag(request, "column_misspelt", f'{said} Did you mean "{meant}"?'))
        log.warning("  %s", findings[-1].message)
    findings += controls.overruled_signs(archive, keep)
    if choice.unsure.any():
        said = f"{choice.unsure.sum():,} rows stay, since the join gives them no cell for where to go by."
        findings.append(
            _flag(
                request, "where_unknown", f"{said} The first is {archive.place(int(choice.unsure.argmax()))}."
            )
        )
    if rows.any() and not keep.any() and previous is None:
        findings.append(_flag(request, "nothing_kept", f"where keeps none of the {rows.sum():,} rows."))
    if not rows.any() and request.feed == "exposures" and staged.extract.number and settings.mode != "delta":
        findings.append(_flag(request, "source_empty", "This source gives no rows. Check its extract."))
    if settings.mode == "delta":
        closed = delta.closed_rows(archive, keep)
        keep = keep & ~closed
        if previous is None:
            _check_first(request, closed, archive, feed)
            findings.append(_flag(request, "first_delta", "With no earlier book, this is the whole book."))
        else:
            carried, idle = delta.carried_rows(previous, archive, feed, keep, closed, rows)
            findings += idle
            if not (archive.resolve(headers.CHANGE) or settings.where):
                findings.append(_flag(request, "no_change_column", "With no change column, no row closes."))
    (archive.folder / staged.extract.removed_file).unlink(missing_ok=True)
    found = {"findings": findings, "removed_by": selection.removed_values(archive, choice)}
    if keep.all() and previous is None:
        return staged.extract.model_copy(update=found)
    if feed.identity or request.feed == "defaults":
        selection.write_removed(archive, feed.key, choice, closed, previous)
    return selection.rewrite(archive, keep, previous, carried).model_copy(update=found)


def _check_first(request: Request, closed: Mask, archive: SourceArchive, feed: Feed) -> None:
    if closed.any():
        said = "it closes a row, but there is no earlier book to update. Run the date of the full book first."
        raise Blocked.by(archive.finding(feed.key, int(closed.argmax()), "no_previous_book", said))


def _flag(request: Request, rule: str, said: str) -> Finding:
    return Finding(feed=request.feed, rule=rule, consequence="flagged", message=f"{request.title}: {said}")


def _sealed(
    extract: Extract, folder: Path, settings: FeedSettings, previous: SourceArchive | None
) -> Extract:
    meaning = settings.model_dump(mode="json", exclude={*_PLACE, "control"}, exclude_defaults=True)
    for join in meaning.get("join", ()):
        for key in _PLACE:
            join.pop(key, None)
    base = previous.extract.content_sha256 if previous is not None else ""
    content = digest([extract.content_sha256, json.dumps(meaning, sort_keys=True), base])
    names = [name for name in (extract.rows_file, extract.removed_file) if (folder / name).exists()]
    hashes = {name: sha256_of(folder / name) for name in names}
    return extract.model_copy(update={"files": hashes, "content_sha256": content})
