"""Pulls a feed from its source into an archive."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import UsageError
from lgd_models.feeds import cells, files, headers
from lgd_models.feeds.archive import Archive, sha256_of
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.schema import FEEDS, Feed
from lgd_models.feeds.source import Request, Table
from lgd_models.feeds.writing import RowsFile, copy_table, kept_batches, stored_fields
from lgd_models.values import Mask, category_key, name_key


def missing(name: str, settings: FeedSettings, as_of: date, home: Path) -> str | None:
    """What is not there yet, if anything."""
    if settings.path and not files.find_files(files.dated(settings.path, as_of), home):
        return f"{name}: {files.dated(settings.path, as_of)}"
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
) -> Extract:
    feed = FEEDS[name]
    request = _request(name, feed, headers.our_names(name, feed, settings))
    pattern = files.dated(settings.path or "", as_of)
    paths = files.find_files(pattern, home)
    if not paths:
        raise request.blocked("missing_feed", f"The {name} feed is missing: there is no {home / pattern}.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        tables = (
            t for p in paths for t in files.tables_in(p, files.label_of(p, home), request, Path(scratch))
        )
        extract = _stage(tables, feed, request, pattern, folder, list(expected))
    extract = extract.model_copy(update={"source_sha256": files.combined_sha256(paths)})
    if settings.where:
        staged = Archive(folder, extract)
        keep = _chosen(staged, settings)
        ids = staged.column(feed.key, "id").values
        gone = ids.filter(~keep).drop_null().unique()
        gone = gone.filter(pc.invert(pc.is_in(gone, cells.whole(ids.filter(keep)))))
        pq.write_table(pa.table({feed.key: gone}), folder / extract.removed_file)
        with RowsFile(folder / "kept", stored_fields(extract.columns, settings.where)) as file:
            for batch in kept_batches(folder / extract.rows_file, keep):
                file.write(batch)
        file.path.replace(folder / extract.rows_file)
        extract = extract.model_copy(update={"rows": file.rows})
    return _sealed(extract, folder, settings)


def read_table(path: Path, *, wanted: Iterable[str] = ()) -> Archive:
    """Any file that a command is given. `wanted` are likely columns, which help to find its header."""
    if not path.is_file():
        raise UsageError(f"{path} is not a file. Check the path.")
    known = {
        name: kind for each in (FEEDS["defaults"], FEEDS["exposures"]) for name, kind in each.columns.items()
    }
    feed = Feed(key="", columns=known, required=(), keeps_extras=True)
    request = _request("file", feed, FeedSettings(path="file"), wanted)
    folder = Path(tempfile.mkdtemp(prefix="lgd-"))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        extract = _stage(
            files.tables_in(path, str(path), request, folder), feed, request, str(path), folder, []
        )
        archive = Archive(folder, extract.model_copy(update={"source_sha256": sha256_of(path)}))
        weakref.finalize(archive, stack.pop_all().close)
    return archive


def _request(name: str, feed: Feed, settings: FeedSettings, more: Iterable[str] = ()) -> Request:
    names = (*feed.columns, *settings.columns.values(), *settings.where, *more)
    return Request(name, settings, frozenset(map(name_key, names)))


def _stage(
    tables: Iterator[Table], feed: Feed, request: Request, source: str, folder: Path, expected: list[str]
) -> Extract:
    name, settings = request.feed, request.settings
    first = next(tables)
    origins = headers.match_columns(name, feed, settings, first.label, first.headings, expected)
    fields = stored_fields(origins, settings.where)
    with RowsFile(folder / f"{name}.parquet", fields) as file:
        parts = [copy_table(first, 0, origins, request, file)]
        for table in tables:
            headers.match_columns(name, feed, settings, table.label, table.headings, origins)
            parts.append(copy_table(table, len(parts), origins, request, file))
    return Extract(
        feed=name,
        source=source,
        content_sha256=file.sha256(),
        rows_read=file.rows,
        rows=file.rows,
        columns=origins,
        unused=[heading for heading in first.headings if heading and name_key(heading) not in fields],
        parts=parts,
        decimal=settings.decimal,
        date_order=settings.date_order,
        notes=request.notes,
    )


def _chosen(archive: Archive, settings: FeedSettings) -> Mask:
    keep = np.ones(len(archive), bool)
    for heading, values in settings.where.items():
        codes = cells.recoded(archive.stored(name_key(heading), coded=True), category_key)
        keep &= cells.mask(pc.is_in(codes, pa.array([category_key(v) or None for v in values], pa.string())))
    return keep | archive.broken()


def _sealed(extract: Extract, folder: Path, settings: FeedSettings) -> Extract:
    names = [name for name in (extract.rows_file, extract.removed_file) if (folder / name).exists()]
    meaning = settings.model_dump_json(exclude={"path", "url"}, exclude_defaults=True)
    content = hashlib.sha256(f"{extract.content_sha256} {meaning}".encode()).hexdigest()
    hashes = {name: sha256_of(folder / name) for name in names}
    return extract.model_copy(update={"files": hashes, "content_sha256": content})
