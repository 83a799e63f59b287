"""The steps of a validation: plan, split each stretch of the feeds, check each partition, conclude.

They hand on nothing but files, so each can run on another machine, and each can be done again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
import pyarrow as pa

from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive, ArchivePart
from lgd_models.feeds.archive_file import StoredRows
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.source_archive import SourceArchive
from lgd_models.quality import validation
from lgd_models.quality.checks.rates import Rates
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.inspection import FeedFacts, Inspection
from lgd_models.quality.partitions import conclusion, routing
from lgd_models.quality.partitions.bins import read_all, read_bin, write_bins
from lgd_models.quality.partitions.conclusion import Conclusion
from lgd_models.quality.partitions.plan import Block, Checked, Plan, Stretch
from lgd_models.quality.validation import BOOK_FEEDS, Terms
from lgd_models.scoring.book import Book
from lgd_models.values import Ints, name_key
from lgd_models.warehouse.store import Store

THREADS = 2
FEWEST, SMALLEST = 4, 50_000
"""A partition is a shard. Small shards are checked several at a time, while that leaves a few partitions."""

Archives = Callable[[], AbstractContextManager[Mapping[str, Archive]]]
Sink = Callable[[int, Mapping[str, pa.Table]], Mapping[str, str]]
"""Takes a shard's number and its tables, on any thread. Returns the hashes of any files that it wrote."""

_PLAN, _REMOVED, _REFERENCE = "plan.json", "removed.arrow", "reference"
_OWN, _POSITION, _FAILS = "_own", "_position", "_fails"


class Validation:
    """`archives` are opened only to plan, and to check a book that is one partition."""

    def __init__(
        self,
        extracts: Mapping[str, Extract],
        archives: Archives,
        rules: Mapping[str, Sequence[Rule]],
        terms: Terms,
        work: Store,
    ) -> None:
        self._extracts, self._archives, self._rules = extracts, archives, rules
        self._terms, self._work = terms, work

    @classmethod
    @contextmanager
    def here(
        cls,
        archives: Mapping[str, Archive],
        rules: Mapping[str, Sequence[Rule]],
        terms: Terms,
        within: Path | None = None,
    ) -> Iterator["Validation"]:
        """Planned and split in this process, in a folder that lasts as long as the block."""
        extracts = {name: archive.extract for name, archive in archives.items()}
        with TemporaryDirectory(prefix="lgd-", dir=within, ignore_cleanup_errors=True) as folder:
            steps = cls(extracts, lambda: nullcontext(archives), rules, terms, Store.scratch(Path(folder)))

            def split(number: int) -> None:
                stretch = steps.plan.stretches[number]
                steps.split(number, archives[stretch.feed].folder / steps.file_of(stretch))

            steps.make_plan(lambda: _each(split, len(steps.plan.stretches)))
            yield steps

    @cached_property
    def plan(self) -> Plan:
        return Plan.model_validate_json(self._work.read(_PLAN))

    def is_checked(self) -> bool:
        return self.is_planned() and all(
            self._work.exists(_checked_file(number)) for number in range(len(self.plan.partitions))
        )

    def is_planned(self) -> bool:
        return self._work.exists(_PLAN)

    def make_plan(self, meanwhile: Callable[[], None] = lambda: None) -> Plan:
        """`meanwhile` is called once the rows can be split, and before Great Expectations is needed."""
        with self._archives() as archives:
            feeds, plan = self._inspected(archives, {}), Plan(reference=Checked(), partitions=[[]])
            rows, self.plan = len(archives["exposures"]), plan
            if (count := min(-(-rows // self._terms.shard_rows), max(FEWEST, rows // SMALLEST))) > 1:
                self._divide(plan, {name: feeds[name] for name in BOOK_FEEDS if name in feeds}, count)
            meanwhile()
            small = {name: feed for name, feed in feeds.items() if name not in BOOK_FEEDS}
            with self._noting(_REFERENCE, small, plan.reference):
                rates, plan.macro = validation.reference_data(small, self._terms)
                plan.rates = dict(rates.usable)
        if plan.reference.block:
            plan.partitions, plan.stretches = [], []
        self._work.put(_PLAN, plan.model_dump_json().encode())
        return plan

    def file_of(self, stretch: Stretch) -> str:
        return self._extracts[stretch.feed].each_source()[stretch.source].rows_file

    def split(self, number: int, file: Path | IO[bytes]) -> None:
        """Sorts the rows of one stretch of an archive file into the partitions."""
        stretch, routes = self.plan.stretches[number], read_all(self._work, _routes_file(number))
        origins = self._extracts[stretch.feed].each_source()[stretch.source].columns.values()
        coded = {name_key(origin.heading) for origin in origins if origin.heading and origin.kind == "code"}
        rows = StoredRows(file).read(range(stretch.start, stretch.stop), None, coded)
        rows = rows.take(routes["place"])
        for name in routes.column_names[2:]:
            rows = rows.append_column(name, routes[name])
        write_bins(self._work, _rows_file(number), rows, routes["part"].to_numpy(), len(self.plan.partitions))

    def check(self, partition: int, sink: Sink) -> None:
        """A block is kept for the conclusion, with what was found until then."""
        checked = Checked()
        with self._partition(partition) as feeds, self._noting(str(partition), feeds, checked):
            for number, tables in self._shards(partition, feeds, checked):
                checked.files |= sink(number, tables)
        self._work.put(_checked_file(partition), checked.model_dump_json().encode())

    def check_all(self, sink: Sink) -> Conclusion:
        _each(lambda partition: self.check(partition, sink), len(self.plan.partitions))
        return self.conclusion()

    def conclusion(self) -> Conclusion:
        parts = {_REFERENCE: self.plan.reference} | {
            str(number): Checked.model_validate_json(self._work.read(_checked_file(number)))
            for number in range(len(self.plan.partitions))
        }
        return Conclusion(self._extracts, self._rules, self.plan, parts, self._work)

    def books(self) -> Iterator[Book]:
        """The shards, a partition at a time, for a caller who has no use for the findings."""
        if block := self.plan.reference.block:
            raise block.error()
        for partition in range(len(self.plan.partitions)):
            with self._partition(partition) as feeds:
                for _, tables in self._shards(partition, feeds, Checked()):
                    yield validation.to_book(tables, self._terms.as_of, self.plan.rates, self.plan.macro)

    def _inspected(
        self, archives: Mapping[str, Archive], facts: Mapping[str, FeedFacts]
    ) -> dict[str, Inspection]:
        feeds = {
            name: Inspection(each, self._rules[name], facts.get(name)) for name, each in archives.items()
        }
        validation.choose_columns(feeds, self._terms.versions)
        return feeds

    @contextmanager
    def _noting(self, label: str, feeds: Mapping[str, Inspection], checked: Checked) -> Iterator[None]:
        try:
            yield
        except Blocked as error:
            checked.block = Block.of(error)
            for feed in feeds.values():
                feed.note_what_is_left()
        conclusion.keep_findings(self._work, label, feeds, checked)

    def _divide(self, plan: Plan, feeds: Mapping[str, Inspection], count: int) -> None:
        archives, terms = {name: feed.archive for name, feed in feeds.items()}, self._terms
        plan.stretches = [
            Stretch(name, number, rows.start, rows.stop)
            for name, archive in archives.items()
            for number, source in enumerate(archive.by_source)
            for rows, _ in source.stretches()
        ]
        with (
            ThreadPoolExecutor(1) as aside,
            TemporaryDirectory(prefix="lgd-", dir=self._work.local_folder()) as scratch,
            routing.router(archives, plan.stretches, Path(scratch)) as router,
        ):
            settling = {name: aside.submit(validation.facts_of, feed, terms) for name, feed in feeds.items()}
            plan.partitions = router.route(count, terms.shard_rows, terms.as_of)
            removed = router.removed()
            write_bins(self._work, _REMOVED, removed, removed["part"].to_numpy(), len(plan.partitions))
            plan.facts = {name: settled.result() for name, settled in settling.items()}
            for number, stretch in enumerate(plan.stretches):
                first = archives[stretch.feed].position_of(stretch.source, stretch.start)
                routes = _routes(router.rows_of(number), first, feeds[stretch.feed].failed)
                write_bins(self._work, _routes_file(number), routes, np.zeros(len(routes), np.int8), 1)

    @contextmanager
    def _partition(self, partition: int) -> Iterator[dict[str, Inspection]]:
        if not self.plan.stretches:
            with self._archives() as archives:
                yield self._inspected({name: archives[name] for name in BOOK_FEEDS if name in archives}, {})
            return
        removed = read_bin(self._work, [_REMOVED], partition)["id"].combine_chunks()
        parts, failed = {}, {}
        for name, known in self.plan.facts.items():
            sources, tables = [], []
            for number, extract in enumerate(self._extracts[name].each_source()):
                own = (n for n, s in enumerate(self.plan.stretches) if (s.feed, s.source) == (name, number))
                tables.append(read_bin(self._work, map(_rows_file, own), partition))
                sources.append(SourceArchive(Path(), extract).of_rows(tables[-1]))
                sources[-1].rules.update(known.rules[number])
            marks = [_POSITION, _OWN, *(f"{_FAILS}{rule}" for rule in known.judged)]
            positions, is_own, *fails = (
                np.concatenate([t[mark].to_numpy() for t in tables]) for mark in marks
            )
            parts[name] = ArchivePart(self._extracts[name], sources, positions, is_own, removed)
            failed[name] = dict(zip(known.judged, map(np.flatnonzero, fails), strict=True))
        feeds = self._inspected(parts, self.plan.facts)
        for name, feed in feeds.items():
            feed.failed.update(failed[name])
        yield feeds

    def _shards(
        self, partition: int, feeds: Mapping[str, Inspection], checked: Checked
    ) -> Iterator[tuple[int, dict[str, pa.Table]]]:
        rates = Rates(self._terms.reporting_currency, self.plan.rates)
        book = validation.check(feeds, rates, self._terms, self.plan.cuts(partition))
        checked.sums, checked.ratios, checked.shards = book.sums, book.ratios, book.shards
        for shard in range(len(book.shards)):
            yield self.plan.first_shard(partition) + shard, book.tables(shard)


def validated_books(
    archives: Mapping[str, Archive], rules: Mapping[str, Sequence[Rule]], terms: Terms
) -> Iterator[Book]:
    """Validates feeds without storing anything."""
    with Validation.here(archives, rules, terms) as steps:
        yield from steps.books()


def _each(work: Callable[[int], None], count: int) -> None:
    if count == 1:
        return work(0)
    pool = ThreadPoolExecutor(THREADS)
    try:
        list(pool.map(work, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)


def _routes(rows: pa.Table, first: int, failing: Mapping[int, Ints]) -> pa.Table:
    """With all else that a partition needs to know of each row."""
    positions = rows["place"].to_numpy() + np.int32(first)
    marks = {f"{_FAILS}{rule}": np.isin(positions, failed) for rule, failed in failing.items()}
    return pa.table(
        {"part": rows["part"], "place": rows["place"], _OWN: rows["own"], _POSITION: positions} | marks
    )


def _routes_file(stretch: int) -> str:
    return f"routes-{stretch}.arrow"


def _rows_file(stretch: int) -> str:
    return f"rows-{stretch}.arrow"


def _checked_file(partition: int) -> str:
    return f"checked-{partition}.json"
