"""A run as it is stored: its row in the warehouse, and its files, each checked by its hash when read.

archive/DATE/RUN/feeds/    the feeds as they were found, and the suites
archive/DATE/RUN/book/     the validated book, in shards that are ranges of exposure_id
archive/DATE/RUN/scores/   each shard's scores
archive/DATE/RUN/work/     what tasks hand on until the book is validated
"""

import bisect
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from sqlalchemy import Connection

from lgd_models.config.feed_schema import ColumnType
from lgd_models.errors import UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.extract import Extract
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.manifest import Manifest, Receipt
from lgd_models.quality import validation
from lgd_models.quality.gx import suites
from lgd_models.quality.partitions.steps import Validation, validated_books
from lgd_models.registry.version import Version
from lgd_models.scoring.book import Book, Scorer
from lgd_models.warehouse import runs
from lgd_models.warehouse.store import Store

SUITES_FILE = "feeds/suites.json"
FEED_RESULTS_FILE, SCORE_RESULTS_FILE = "validation/feeds.json", "validation/scores.json"


def book_file(feed: str, shard: int) -> str:
    return f"book/{feed}-{shard}.parquet"


def scores_file(shard: int) -> str:
    return f"scores/scores-{shard}.parquet"


def receipt_file(shard: int) -> str:
    return f"scores/receipt-{shard}.json"


class StoredRun:
    def __init__(self, site: Installation, row: runs.Run) -> None:
        self.site, self.row = site, row
        self.run_id: int = row.run_id
        self.as_of: date = row.as_of_date
        self.manifest = Manifest.model_validate(row.manifest or {})
        self.files = self.manifest.files

    @classmethod
    def get(cls, site: Installation, run_id: int) -> "StoredRun":
        with site.warehouse.read() as connection:
            row = runs.get(connection, run_id)
        if row is None:
            raise UsageError(f"There is no run {run_id}. lgd status lists the recent ones.")
        return cls(site, row)

    @classmethod
    def published(cls, site: Installation, as_of: date) -> "StoredRun":
        with site.warehouse.read() as connection:
            return cls(site, published_run(connection, as_of))

    @cached_property
    def versions(self) -> list[Version]:
        """Those that the run started with."""
        return [self.site.registry.get(label) for label in self.manifest.versions]

    @property
    def folder(self) -> str:
        if self.row.folder is None:
            raise UsageError(
                f"Run {self.run_id} of {self.as_of} has been pruned. Only its totals are left, in lgd_runs."
            )
        return self.row.folder

    @property
    def extracts(self) -> dict[str, Extract]:
        return self.manifest.feeds

    @cached_property
    def suites(self) -> dict[str, list[suites.Rule]]:
        return suites.from_json(self.read(SUITES_FILE))

    @property
    def validated(self) -> validation.Validated:
        if self.manifest.validated is None:
            raise UsageError(f"Run {self.run_id} has no validated book. lgd status shows how far it got.")
        return self.manifest.validated

    @property
    def shards(self) -> list[int]:
        return list(range(len(self.validated.shards)))

    def shard_of(self, exposure_id: str) -> int:
        """The only shard that can hold the exposure."""
        return max(bisect.bisect_right([shard.first for shard in self.validated.shards], exposure_id) - 1, 0)

    def terms(
        self, versions: Sequence[Scorer], further: Mapping[str, ColumnType] | None = None
    ) -> validation.Terms:
        return validation.Terms(
            as_of=self.as_of,
            reporting_currency=self.row.reporting_currency,
            quality=self.manifest.quality,
            earlier_rates=self.manifest.earlier_rates,
            versions=versions,
            shard_rows=self.manifest.shard_rows,
            further=further or {},
            keep=self.manifest.keep,
        )

    @contextmanager
    def archives(self, *feeds: str) -> Iterator[dict[str, Archive]]:
        """The feeds as they were found: those named, or all."""
        wanted = {name: extract for name, extract in self.extracts.items() if not feeds or name in feeds}
        files = [file for extract in wanted.values() for file in extract.files]
        with self.site.store.folder(f"{self.folder}/feeds", files) as folder:
            yield {name: Archive(folder, extract) for name, extract in wanted.items()}

    @property
    def work(self) -> Store:
        return self.site.store.within(f"{self.folder}/work")

    @cached_property
    def validation(self) -> Validation:
        """Its steps as separate tasks do them."""
        return Validation(self.extracts, self.archives, self.suites, self.terms(self.versions), self.work)

    def write_book(self, shard: int, tables: Mapping[str, pa.Table]) -> dict[str, str]:
        """Returns the files' hashes."""
        files = {book_file(part, shard): table for part, table in tables.items()}
        return {
            name: self.site.store.write(f"{self.folder}/{name}", to_parquet(t)) for name, t in files.items()
        }

    def book_tables(self, shard: int) -> dict[str, pa.Table]:
        stored = [part for part in validation.BOOK_PARTS if book_file(part, shard) in self.files]
        return {part: self.table(book_file(part, shard)) for part in stored}

    def book(self, shard: int, tables: Mapping[str, pa.Table] | None = None) -> Book:
        """One shard as it was validated, for `versions`."""
        validated = self.validated
        return validation.to_book(
            tables or self.book_tables(shard), self.as_of, validated.rates, validated.macro
        )

    def books_for(
        self, versions: Sequence[Scorer], further: Mapping[str, ColumnType] | None = None
    ) -> Iterator[Book]:
        """The shards, validated anew from the archive, for any versions and with any further columns."""
        with self.archives() as archives:
            yield from validated_books(archives, self.suites, self.terms(versions, further))

    def scores(self, shard: int, columns: Sequence[str] | None = None) -> pa.Table:
        """One shard's scores, in the order of its book."""
        return self.table(scores_file(shard), columns)

    def receipt(self, shard: int) -> Receipt:
        key = f"{self.folder}/{receipt_file(shard)}"
        if not self.site.store.exists(key):
            raise UsageError(f"Shard {shard} of run {self.run_id} has not been scored. Clear its score task.")
        return Receipt.model_validate(json.loads(self.site.store.read(key)))

    def validation_results(self) -> dict[str, list[dict[str, Any]]]:
        """By suite, each expectation's outcome in Great Expectations' terms, as far as the run got."""
        stored = [
            json.loads(self.read(file))
            for file in (FEED_RESULTS_FILE, SCORE_RESULTS_FILE)
            if file in self.files
        ]
        return {suite: results for part in stored for suite, results in part.items()}

    def read(self, file: str) -> bytes:
        return self.site.store.read(f"{self.folder}/{file}", self.files[file])

    def table(self, file: str, columns: Sequence[str] | None = None) -> pa.Table:
        return from_parquet(self.read(file), columns)

    def write(self, file: str, content: bytes | pa.Buffer) -> None:
        """Its hash goes into the manifest, which the step then saves."""
        self.files[file] = self.site.store.write(f"{self.folder}/{file}", content)


def previous_run(site: Installation, as_of: date) -> StoredRun | None:
    """The current run of the nearest earlier published date."""
    with site.warehouse.read() as connection:
        row = runs.published_before(connection, as_of)
    return StoredRun(site, row) if row else None


def published_run(connection: Connection, as_of: date) -> runs.Run:
    row = runs.published(connection, as_of)
    if row is None:
        last, nearest = runs.latest(connection, as_of), runs.published_before(connection, as_of)
        why = f" Its last run, {last.run_id}, is {last.status}." if last else ""
        other = f" The nearest earlier date is {nearest.as_of_date}." if nearest else ""
        raise UsageError(f"{as_of} is not published.{why}{other} lgd status lists the recent runs.")
    return row


def to_parquet(table: pa.Table) -> pa.Buffer:
    coded = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="lz4",
        use_dictionary=coded,
        write_statistics=False,
        write_batch_size=65_536,
        max_rows_per_page=1_000_000,
    )
    return sink.getvalue()


def from_parquet(content: bytes | pa.Buffer, columns: Sequence[str] | None = None) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(content)).read(columns, use_threads=False)
