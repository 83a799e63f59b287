"""Pulls a feed from its source into an archive."""

import hashlib
import json
import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

import numpy as np

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, LgdError, Unavailable, UsageError
from lgd_models.feeds.archive import Archive, sha256_of
from lgd_models.feeds.columns import headers
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.rows import controls, delta, selection
from lgd_models.feeds.schema import FEEDS, TABLE, Feed
from lgd_models.feeds.sources import files
from lgd_models.feeds.sources.formats import tables_in
from lgd_models.feeds.sources.table import Request
from lgd_models.feeds.staging import StagedRows, stage
from lgd_models.findings import Finding
from lgd_models.values import Mask, name_key

log = logging.getLogger(__name__)

Declared = Mapping[str, str | float]


def missing(name: str, settings: FeedSettings, as_of: date, home: Path) -> str | None:
    """What is not there yet, if anything. A fault that waiting would not mend is left for `pull`."""
    if settings.url:
        return _missing_rows(_request(name, FEEDS[name], settings), as_of, home)
    for path in (settings.path, settings.control):
        if isinstance(path, str):
            pattern = files.dated(path, as_of)
            if not (paths := files.find_files(pattern, home)):
                return f"{name}: {pattern}"
            if busy := files.being_written(paths, pattern):
                return f"{name}: {files.label_of(busy, home)} is still being written"
    return None


def _missing_rows(request: Request, as_of: date, home: Path) -> str | None:
    from lgd_models.feeds.sources.database import Query

    try:
        query = Query(request, as_of, home)
        if file := query.absent_file():
            return f"{request.feed}: {file}"
        # Any other feed may rightly be empty.
        is_book = request.feed == "exposures" and request.settings.mode == "snapshot"
        if is_book and not query.has_rows(request.settings.query or ""):
            return f"{request.feed}: the query gives no rows for {as_of}"
    except Unavailable as error:
        return f"{request.feed}: {error}"
    except LgdError:
        return None
    return None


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
) -> Extract:
    """Archives a feed in `folder`.

    `expected` are our columns that were read on the previous date. `previous` is that date's archive, which
    a delta updates; with none, a delta is taken for the whole book. `before` is that date's record.
    """
    feed = FEEDS[name]
    request = _request(name, feed, headers.our_names(name, feed, settings))
    previous = previous if settings.mode == "delta" else None
    needed = [*expected, *(delta.book_columns(previous) if previous is not None else ())]
    folder.mkdir(parents=True, exist_ok=True)
    read = _from_query if settings.url else _from_files
    staged, declared = read(request, as_of, home, folder, needed)

    if not declared:
        staged = staged.having(notes=[*request.notes, *controls.check_line_ends(staged.extract, before)])
    rows = ~staged.totals
    controls.check_totals(staged.archive, rows, declared)
    keep = rows & selection.chosen(staged.archive, settings)
    if feed.dated:
        controls.check_day(staged.archive, keep, as_of)
    return _sealed(_book(staged, feed, request, keep, previous), folder, settings, previous)


def read_table(path: Path, *, wanted: Iterable[str] = (), keep_empty_rows: bool = False) -> Archive:
    """Any file that a command is given. `wanted` are likely columns, which help to find its header.

    A row of empty fields is dropped, unless `keep_empty_rows` asks for an answer row for row.
    """
    if not path.exists() or path.is_dir():
        raise UsageError(f"{path} is not a file. Check the path.")
    names = frozenset(map(name_key, (*TABLE.columns, *wanted)))
    request = Request("file", FeedSettings(path="file"), names, keep_empty_rows=keep_empty_rows)
    folder = Path(tempfile.mkdtemp(prefix="lgd-"))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        label = str(path)
        if not path.is_file():
            # A pipe can be read only once.
            with path.open("rb") as pipe, (path := folder / "piped").open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        with closing(tables_in(path, label, request, folder)) as tables:
            staged = stage(tables, TABLE, request, label, folder, [])
        extract = selection.rewrite(staged.archive, ~staged.totals) if staged.totals.any() else staged.extract
        for note in (*extract.notes, *(finding.message for finding in extract.findings)):
            log.info("%s", note)
        archive = Archive(folder, extract.model_copy(update={"source_sha256": sha256_of(path)}))
        weakref.finalize(archive, stack.pop_all().close)
    return archive


def _request(name: str, feed: Feed, settings: FeedSettings) -> Request:
    wanted = (*feed.columns, *settings.columns.values(), *settings.where)
    required = (settings.columns.get(ours, ours) for ours in feed.required if ours not in settings.constants)
    return Request(name, settings, frozenset(map(name_key, wanted)), frozenset(map(name_key, required)))


def _from_files(
    request: Request, as_of: date, home: Path, folder: Path, expected: list[str]
) -> tuple[StagedRows, Declared]:
    pattern, control = files.dated(request.settings.path or "", as_of), request.settings.control
    with tempfile.TemporaryDirectory(dir=folder) as scratch, ExitStack() as stack:
        paths = stack.enter_context(files.at_rest(pattern, home, request))
        if isinstance(control, str):
            names = request.wanted | {controls.ROWS}
            plain = FeedSettings(path="control", decimal=request.settings.decimal)
            asked = Request(request.feed, plain, names)
            found = stack.enter_context(files.at_rest(files.dated(control, as_of), home, asked))
            each = (t for p in found for t in tables_in(p, files.label_of(p, home), asked, Path(scratch)))
            declared: Declared = controls.declared_totals(each, asked)
            paths = [path for path in paths if path not in found] or paths
        else:
            declared = control or {}
        tables = (t for p in paths for t in tables_in(p, files.label_of(p, home), request, Path(scratch)))
        with closing(tables):
            staged = stage(tables, FEEDS[request.feed], request, pattern, folder, expected)
        hashes = [sha256_of(path) for path in paths]
    _check_distinct(request, staged.extract, hashes)
    return staged.having(source_sha256=hashes[0] if len(hashes) == 1 else _digest(hashes)), declared


def _check_distinct(request: Request, extract: Extract, hashes: list[str]) -> None:
    """Identical cash flows all count, so nothing later would notice a file that was delivered twice."""
    if request.feed != "cashflows" or len(hashes) != len(extract.parts):
        return
    sizes = np.diff([*(part.rows_before for part in extract.parts), extract.rows_read])
    for number, part in enumerate(extract.parts):
        if sizes[number] and (first := hashes.index(hashes[number])) < number:
            said = f"{part.label} is a copy of {extract.parts[first].label}. Remove one."
            raise request.blocked("repeated_file", said)


def _from_query(
    request: Request, as_of: date, home: Path, folder: Path, expected: list[str]
) -> tuple[StagedRows, Declared]:
    from lgd_models.feeds.sources.database import Query

    query, control = Query(request, as_of, home), request.settings.control
    with closing(query.tables(request.settings.query or "")) as tables:
        staged = stage(tables, FEEDS[request.feed], request, query.source, folder, expected)
    content = _digest([query.sha256(), *staged.extract.columns])
    staged = staged.having(source_sha256=query.sha256(), content_sha256=content)
    if isinstance(control, str):
        return staged, controls.declared_totals(query.tables(control, "control"), request)
    return staged, control or {}


def _book(staged: StagedRows, feed: Feed, request: Request, keep: Mask, previous: Archive | None) -> Extract:
    """The archive of the rows that count: those kept, after those that a delta carries over."""
    archive, rows = staged.archive, ~staged.totals
    findings, carried = list(staged.extract.findings), None
    for given, meant in headers.misspelt(feed, request.settings, archive.names).items():
        said = f'lgd.toml sets "{given}", which is read as a further column, and there is no {meant}.'
        findings.append(_flag(request, "column_misspelt", f'{said} Did you mean "{meant}"?'))
        log.warning("  %s", findings[-1].message)
    if rows.any() and not keep.any() and previous is None:
        findings.append(_flag(request, "nothing_kept", f"where keeps none of the {rows.sum():,} rows."))
    if request.settings.mode == "delta":
        closed = delta.closed_rows(archive, keep)
        keep = keep & ~closed
        if previous is None:
            _check_first(request, closed, archive, feed)
            findings.append(_flag(request, "first_delta", "With no earlier book, this is the whole book."))
        else:
            carried, idle = delta.carried_rows(previous, archive, feed, keep, closed, rows)
            findings += idle
            if not (archive.resolve(headers.CHANGE) or request.settings.where):
                findings.append(_flag(request, "no_change_column", "With no change column, no row closes."))
    removed = archive.folder / staged.extract.removed_file
    removed.unlink(missing_ok=True)
    if keep.all() and previous is None:
        return staged.extract.model_copy(update={"findings": findings})
    if request.feed in ("exposures", "defaults"):
        selection.write_removed(archive, feed.key, rows & ~keep, keep, previous, removed)
    return selection.rewrite(archive, keep, previous, carried).model_copy(update={"findings": findings})


def _check_first(request: Request, closed: Mask, archive: Archive, feed: Feed) -> None:
    if closed.any():
        said = "it closes a row, but there is no earlier book to update. Run the date of the full book first."
        raise Blocked.by(archive.finding(feed.key, int(closed.argmax()), "no_previous_book", said))


def _flag(request: Request, rule: str, said: str) -> Finding:
    return Finding(feed=request.feed, rule=rule, consequence="flagged", message=f"{request.feed}: {said}")


def _sealed(extract: Extract, folder: Path, settings: FeedSettings, previous: Archive | None) -> Extract:
    # Where the data lies, and what it was checked against, do not change what it means.
    meaning = settings.model_dump(mode="json", exclude={"path", "url", "control"}, exclude_defaults=True)
    base = previous.extract.content_sha256 if previous is not None else ""
    content = _digest([extract.content_sha256, json.dumps(meaning, sort_keys=True), base])
    names = [name for name in (extract.rows_file, extract.removed_file) if (folder / name).exists()]
    hashes = {name: sha256_of(folder / name) for name in names}
    return extract.model_copy(update={"files": hashes, "content_sha256": content})


def _digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
