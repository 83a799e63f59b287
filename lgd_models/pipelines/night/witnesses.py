"""Finds the published runs that a night is held against, and puts the night to the gates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import pyarrow as pa

from lgd_models.config.quality import QualitySettings
from lgd_models.errors import Refused
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.manifest import Receipt
from lgd_models.pipelines.runs.review_record import SET_ASIDE_FILE, ReviewRecord
from lgd_models.pipelines.runs.stored_run import StoredRun, book_file, from_parquet, previous_run, scores_file
from lgd_models.quality.change.columns import ColumnsRead
from lgd_models.quality.change.comparison import compare_shard
from lgd_models.quality.change.counts import ShardChanges
from lgd_models.quality.change.night import SCORES, SET_ASIDE, Night
from lgd_models.quality.change.review import Witnesses, review
from lgd_models.quality.incidents import Incident
from lgd_models.registry.version import Version
from lgd_models.warehouse import runs
from lgd_models.warehouse.store import sha256

_ONE_HOME = "A warehouse belongs to one home: give each home its own, or let all machines share staging.url."


class _FilesLost(Exception):
    def __init__(self, run: StoredRun, error: Refused) -> None:
        self.run, self.error = run, error


def reviewed(
    site: Installation,
    tonight: Night,
    versions: Sequence[Version],
    settings: QualitySettings,
    bad_rows: Mapping[str, int],
) -> ReviewRecord:
    previous, other = previous_run(site, tonight.as_of), _replaced_or_next(site, tonight.as_of)
    lost: dict[int, _FilesLost] = {}
    while True:
        try:
            found = review(
                tonight, _witnesses(previous, other, tonight.as_of, lost), versions, settings, bad_rows
            )
            break
        except _FilesLost as loss:
            lost[loss.run.run_id] = loss
    here = ReviewRecord(warehouse=_address(site), files_at=site.store.location(""))
    strangers = (_stranger(run, here, lost.get(run.run_id)) for run in (previous, other) if run)
    incidents = [*[each for each in strangers if each][:1], *found.incidents]
    return here.model_copy(update={"incidents": incidents, "memory": found.memory})


def store_changes(
    run: StoredRun, shard: int, book: Mapping[str, pa.Table], scores: pa.Table
) -> dict[int, str]:
    """Counts how a shard differs from the runs that the audit is likely to hold it against.

    Gives the hash of each file. The audit does for itself whatever is missing, or finds out why.
    """
    tonight = replace(
        as_night(run), book=lambda feed, _: book.get(feed), scores=lambda _: scores.select(SCORES)
    )
    hashes = {}
    for other in filter(None, (previous_run(run.site, run.as_of), _replaced_or_next(run.site, run.as_of))):
        if other.row.reporting_currency == run.row.reporting_currency:
            with suppress(Refused):
                before = _witness(other, run.as_of, other.read, has_files=True)
                changes = compare_shard(before, tonight, shard, ColumnsRead.by(run.versions))
                run.write(file := _changes_file(shard, other.run_id), changes.model_dump_json().encode())
                hashes[other.run_id] = run.files[file]
    return hashes


def with_changes(run: StoredRun, receipts: Sequence[Receipt]) -> Night:
    """Tonight, with what `store_changes` has counted."""

    def compared(other: Night, shard: int) -> ShardChanges | None:
        if other.run_id not in receipts[shard].changes:
            return None
        file = f"{run.folder}/{_changes_file(shard, other.run_id)}"
        return ShardChanges.model_validate_json(
            run.site.store.read(file, receipts[shard].changes[other.run_id])
        )

    return replace(as_night(run), compared=compared)


def _changes_file(shard: int, other_run_id: int) -> str:
    return f"scores/changes-{shard}-since-{other_run_id}.json"


def as_night(run: StoredRun, read: Callable[[str], bytes] | None = None) -> Night:
    """Its totals are known only once it has been audited."""

    def table(file: str, columns: Sequence[str] | None = None) -> pa.Table:
        return from_parquet((read or run.read)(file), columns)

    return Night(
        as_of=run.as_of,
        title=str(run.as_of),
        reporting_currency=run.row.reporting_currency,
        method=[*run.manifest.versions, run.row.code_version],
        extracts=run.extracts,
        validated=run.validated,
        totals=run.manifest.totals,
        by_source=run.manifest.by_source,
        run_id=run.run_id,
        book=lambda feed, shard: (
            table(book_file(feed, shard)) if book_file(feed, shard) in run.files else None
        ),
        scores=lambda shard: table(scores_file(shard), SCORES),
        set_aside=lambda: table(SET_ASIDE_FILE) if SET_ASIDE_FILE in run.files else SET_ASIDE.empty_table(),
    )


def _replaced_or_next(site: Installation, as_of: date) -> StoredRun | None:
    with site.warehouse.read() as connection:
        day = next((day for day in runs.published_dates(connection) if day >= as_of), None)
        row = runs.published(connection, day) if day else None
    return StoredRun(site, row) if row else None


@contextmanager
def _files_of(run: StoredRun) -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise _FilesLost(run, error) from None


def _witness(run: StoredRun, as_of: date, read: Callable[[str], bytes], *, has_files: bool) -> Night:
    night = as_night(run, read)
    if run.as_of == as_of:
        night = replace(night, title=f"{as_of} as run {run.run_id} published it")
    return (
        replace(night, memory=ReviewRecord.of(run).memory) if has_files else replace(night, has_files=False)
    )


def _witnesses(
    previous: StoredRun | None, other: StoredRun | None, as_of: date, lost: Mapping[int, object]
) -> Witnesses:
    def witness(run: StoredRun) -> Night:
        def read(file: str) -> bytes:
            with _files_of(run):
                return run.read(file)

        with _files_of(run):
            return _witness(run, as_of, read, has_files=run.run_id not in lost)

    def before_previous() -> Night | None:
        run = previous_run(previous.site, previous.as_of) if previous else None
        return witness(run) if run else None

    return Witnesses(
        witness(previous) if previous else None, witness(other) if other else None, before_previous
    )


def _address(site: Installation) -> str:
    url = site.warehouse.url
    database = Path(url.database or "").resolve() if site.warehouse.is_sqlite else url.database
    return sha256(f"{url.host} {url.port} {database} {url.query.get('options')}".encode())


def _stranger(run: StoredRun, here: ReviewRecord, loss: _FilesLost | None) -> Incident | None:
    """Whether another home published the run: its files are not here, or are still where it kept them."""
    if loss:
        return Incident(
            rule="second_home",
            what=f"Tonight cannot be held against run {run.run_id}, of {run.as_of}: {loss.error}",
            cause=f"If it was not lost, a second home is publishing to this warehouse. {_ONE_HOME}",
        )
    there, store = ReviewRecord.of(run), run.site.store
    if there.warehouse != here.warehouse or there.files_at in (None, here.files_at) or store.local is None:
        return None
    theirs = Path(str(there.files_at)) / run.folder
    try:
        if theirs.samefile(store.local / run.folder):
            return None
    except OSError:
        # The home was moved, or another machine knows its folder under another name.
        return None
    return Incident(
        rule="second_home",
        what=f"{run.as_of} was published here by a second home, whose files are in {there.files_at}.",
        cause=_ONE_HOME,
    )
