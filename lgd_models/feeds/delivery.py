"""A source's table as it is delivered for a date, in files or by a query, with its control totals."""

import hashlib
import tempfile
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from lgd_models.config.feeds import TableSettings
from lgd_models.errors import LgdError, Unavailable
from lgd_models.feeds.archive import sha256_of
from lgd_models.feeds.rows import controls
from lgd_models.feeds.sources.database import Query
from lgd_models.feeds.sources.files import LocalFiles, dated
from lgd_models.feeds.sources.formats import tables_in
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.feeds.sources.table import Request, SourceTable

if TYPE_CHECKING:
    from lgd_models.feeds.sources.remote.remote_files import RemoteFiles

Control = Mapping[str, float] | str | None


@dataclass
class Delivery:
    """`hashes` has one for each file, or one for a query's rows, once `tables` has been read."""

    source: str
    tables: Iterator[SourceTable]
    declared: Mapping[str, str | float]
    hashes: list[str] = field(default_factory=list)


def digest(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def files_of(request: Request, home: Path, pattern: str) -> "LocalFiles | RemoteFiles":
    """Where the files of a pattern are. The caller closes it."""
    if "://" not in pattern and not request.settings.conn_id:
        return LocalFiles(request, home)
    from lgd_models.feeds.sources.remote.remote_files import RemoteFiles

    return RemoteFiles(request, pattern)


def awaited(request: Request, as_of: date, home: Path, control: Control, *, needs_rows: bool) -> str | None:
    """What is not there yet, if anything. A fault that waiting would not mend is left for the pull."""
    settings = request.settings
    try:
        if settings.query:
            with Snapshots() as snapshots:
                query = Query(request, as_of, home, snapshots)
                if file := query.absent_file():
                    return file
                is_empty = needs_rows and not query.has_rows(settings.query)
                return f"the query gives no rows for {as_of}" if is_empty else None
        for pattern in (dated(path, as_of) for path in (settings.path, control) if isinstance(path, str)):
            with closing(files_of(_for_path(request, pattern), home, pattern)) as place:
                if what := place.missing(pattern):
                    return what
    except Unavailable as error:
        return str(error)
    except LgdError:
        return None
    return None


@contextmanager
def delivered(
    request: Request, as_of: date, home: Path, folder: Path, snapshots: Snapshots, control: Control = None
) -> Iterator[Delivery]:
    """Blocks as it ends, if a file has changed meanwhile."""
    if sql := request.settings.query:
        query = Query(request, as_of, home, snapshots)
        if isinstance(control, str):
            with closing(query.tables(control, "control")) as totals:
                declared: Mapping[str, str | float] = controls.declared_totals(totals, request)
        else:
            declared = control or {}
        with closing(query.tables(sql)) as tables:
            yield (delivery := Delivery(query.source, tables, declared))
        delivery.hashes.append(query.sha256())
        return

    def read(
        place: "LocalFiles | RemoteFiles", labels: list[str], asked: Request, hashes: list[str]
    ) -> Generator[SourceTable, None, None]:
        for label in labels:
            path = place.fetch(label, scratch)
            yield from tables_in(path, asked.labelled(label), asked, scratch)
            hashes.append(sha256_of(path))

    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))
        pattern = dated(request.settings.path or "", as_of)
        place = stack.enter_context(closing(files_of(request, home, pattern)))
        labels = stack.enter_context(place.at_rest(pattern))
        if isinstance(control, str):
            plain = TableSettings(
                conn_id=_for_path(request, control).settings.conn_id, decimal=request.settings.decimal
            )
            asked = replace(
                request, settings=plain, wanted=request.wanted | {controls.ROWS}, required=frozenset()
            )
            other = stack.enter_context(closing(files_of(asked, home, control)))
            found = stack.enter_context(other.at_rest(dated(control, as_of)))
            declared = controls.declared_totals(read(other, found, asked, []), asked)
            labels = [label for label in labels if label not in found] or labels
        else:
            declared = control or {}
        hashes: list[str] = []
        tables = stack.enter_context(closing(read(place, labels, request, hashes)))
        yield Delivery(place.shown(pattern), tables, declared, hashes)


def _for_path(request: Request, path: str) -> Request:
    """A local control file beside a remote source needs no login."""
    is_local = "://" in (request.settings.path or "") and "://" not in path
    return (
        replace(request, settings=request.settings.model_copy(update={"conn_id": None}))
        if is_local
        else request
    )
