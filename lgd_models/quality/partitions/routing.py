"""Decides which partitions each row goes to, from its identifiers alone. DuckDB spills them to disk.

A partition owns a range of exposures, and the rows that name one of them. It also gets, as guests, the rows
on which its own depend: the other links of a shared item with their exposures, the other rows of a
guarantee, and an obligor's defaults. So each check sees all that it would see in the whole book.
A guest too many does no harm, and so identifiers are matched by their hashes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked, Unavailable
from lgd_models.feeds.archive import Archive
from lgd_models.quality.checks.exposures import identifiers
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.partitions.plan import Stretch

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

MEMORY, THREADS = "256MiB", 2


@contextmanager
def router(
    archives: Mapping[str, Archive], stretches: Sequence[Stretch], scratch: Path
) -> Iterator["Router"]:
    import duckdb

    settings: dict[str, str | bool | int | float | list[str]] = {
        "memory_limit": MEMORY,
        "threads": THREADS,
        "temp_directory": str(scratch),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    try:
        with duckdb.connect(config=settings) as engine:
            engine.execute("SET enable_progress_bar = false")
            yield Router(engine, archives, stretches)
    except duckdb.IOException as error:
        raise Unavailable(
            f"{scratch} could not be written: {error}. Free some space, then run again."
        ) from None


class Router:
    """Each feed has a table of its name, with a row's `stretch`, its `place` there, and its `part`.

    A row that is `needed` is a guest wherever there is a row with the same `kin`.
    """

    def __init__(
        self, engine: "DuckDBPyConnection", archives: Mapping[str, Archive], stretches: Sequence[Stretch]
    ) -> None:
        self._engine, self._archives, self._stretches = engine, archives, stretches
        self._linked = [
            feed for feed in dict.fromkeys(each.feed for each in stretches) if feed != "exposures"
        ]
        self._count, self._lows = 0, dict[int, str]()

    def route(self, count: int, shard_rows: int, as_of: date) -> list[list[str]]:
        """Divides the book into `count` partitions or fewer. Gives the first identifier of each shard."""
        run = self._engine.execute
        run("CREATE TABLE guests (stretch INTEGER, place INTEGER, part INTEGER, exposure UBIGINT)")
        firsts = self._shards(shard_rows, as_of)
        # Repeats and rows with no identifier make no shards, and a few of them are worth no partition.
        count = min(count, max(len(firsts), len(self._archives["exposures"]) // shard_rows))
        ends = [-(-len(firsts) * part // count) for part in range(count + 1)]
        partitions = [firsts[ends[part] : ends[part + 1]] for part in range(count)]
        self._count, self._lows = count, {part: own[0] for part, own in enumerate(partitions) if own}
        owner, lows = self._owner()
        run(
            f"CREATE TABLE exposures AS SELECT stretch, place, {owner} AS part, {_hash('id')} AS exposure, "
            "kin, needed FROM named",
            lows,
        )
        run("DROP TABLE named")
        for feed in self._linked:
            self._link(feed)
        # With a guest comes every row of its exposure. No partition is without any exposure.
        run(
            "CREATE TABLE wanted AS SELECT part, exposure FROM guests UNION "
            f"SELECT range::INTEGER, (SELECT min(exposure) FROM exposures) FROM range({count})"
        )
        run(
            "INSERT INTO guests SELECT stretch, place, wanted.part, NULL FROM exposures JOIN wanted "
            "USING (exposure) WHERE exposures.part <> wanted.part"
        )
        self._invite("exposures")
        run("CREATE TABLE visits AS SELECT DISTINCT stretch, place, part FROM guests ORDER BY stretch")
        return partitions

    def rows_of(self, stretch: int) -> pa.Table:
        """Where each row of a stretch goes, in the order of the partitions and then of the rows."""
        feed = self._stretches[stretch].feed
        rows: pa.Table = self._engine.sql(
            f"SELECT part, place, true AS own FROM {feed} WHERE stretch = {stretch} UNION ALL "
            f"SELECT part, place, false FROM visits WHERE stretch = {stretch}"
        ).to_arrow_table()
        return rows.take(
            np.argsort(rows["part"].to_numpy().astype(np.int64) << 32 | rows["place"].to_numpy())
        )

    def removed(self) -> pa.Table:
        """The exposures that have left the book, for each partition that has a row which names one."""
        gone = self._archives["exposures"].removals().select(["id"])
        if not len(gone):
            return pa.schema({"part": pa.int32(), "id": pa.string()}).empty_table()
        self._engine.register("gone", gone)
        naming = " UNION ALL ".join(
            f"SELECT part, exposure FROM {name}" for name in ("guests", *self._linked)
        )
        return self._engine.sql(
            f"SELECT DISTINCT part, id FROM ({naming}) JOIN gone ON exposure = hash(id) ORDER BY part"
        ).to_arrow_table()

    def _batches(self, feed: str) -> Iterator[tuple[int, Inspection]]:
        for number, each in enumerate(self._stretches):
            if each.feed == feed:
                yield number, Inspection(self._archives[feed].stretch(each.source, each.start, each.stop), [])

    def _insert(
        self,
        table: str,
        stretch: int,
        batch: Mapping[str, pa.Array],
        columns: str,
        values: Sequence[str] = (),
    ) -> None:
        """`columns` are SQL on those of the `batch`, and `values` its parameters."""
        rows = pa.table(batch)
        self._engine.register("batch", rows.append_column("place", [np.arange(len(rows), dtype=np.int32)]))
        numbered = f"SELECT {stretch} AS stretch, * FROM batch"
        self._engine.execute(
            f"INSERT INTO {table} SELECT stretch, place, {columns} FROM ({numbered})", values
        )
        self._engine.unregister("batch")

    def _shards(self, shard_rows: int, as_of: date) -> list[str]:
        run = self._engine.execute
        run("CREATE TABLE named (stretch INTEGER, place INTEGER, id VARCHAR, kin UBIGINT, needed BOOLEAN)")
        for stretch, rows in self._batches("exposures"):
            obligors, defaulted = pa.nulls(len(rows), pa.string()), pa.nulls(len(rows), pa.bool_())
            # What blocks here blocks in every partition, which says why.
            with suppress(Blocked):
                obligors = rows.values("obligor_id")
                defaulted = pc.less_equal(rows.values("default_date"), as_of)
            batch = {"id": _readable(rows), "obligor": obligors, "defaulted": defaulted}
            self._insert("named", stretch, batch, f"id, {_hash('obligor')}, defaulted")
        in_order: pa.RecordBatchReader = self._engine.sql(
            "SELECT id FROM named WHERE id IS NOT NULL ORDER BY id"
        ).to_arrow_reader(100_000)
        # How many there are shows only at the end, so every so-manyth is kept as a place to cut.
        step, seen, last, marks = math.gcd(shard_rows, 1_000), 0, pa.nulls(1, pa.string()), []
        for batch in in_order:
            ids = pa.concat_arrays([last, batch[0]])
            new, last = batch[0].filter(pc.not_equal(ids[1:], ids[:-1]).fill_null(True)), ids[-1:]
            marks.append(new.take(np.arange(-seen % step, len(new), step)))
            seen += len(new)
        places, shards = pa.chunked_array(marks, pa.string()), -(-seen // shard_rows)
        return [places[len(places) * shard // shards].as_py() for shard in range(shards)]

    def _owner(self) -> tuple[str, list[str]]:
        """SQL for the partition of a row with an `id`, by halving, and its parameters."""
        parts = list(self._lows) or [0]

        def among(first: int, stop: int) -> str:
            if (middle := (first + stop) // 2) == first:
                return str(parts[first])
            return f"CASE WHEN id < ${middle} THEN {among(first, middle)} ELSE {among(middle, stop)} END"

        anywhere = f"(stretch + place // 1000) % {self._count}"
        sql = f"(CASE WHEN id IS NULL THEN {anywhere} ELSE {among(0, len(parts))} END)::INTEGER"
        return sql, list(self._lows.values())[1:]

    def _link(self, feed: str) -> None:
        run, key = self._engine.execute, FEEDS[feed].key
        run(
            f"CREATE TABLE {feed} "
            "(stretch INTEGER, place INTEGER, part INTEGER, exposure UBIGINT, kin UBIGINT, needed BOOLEAN)"
        )
        owner, lows = self._owner()
        for stretch, rows in self._batches(feed):
            ids = {"id": _readable(rows, "exposure_id"), "item": _readable(rows, key)}
            self._insert(feed, stretch, ids, f"{owner}, {_hash('id')}, {_hash('item')}, true", lows)
        self._spread_unknown(feed)
        if key != "exposure_id":
            self._invite(feed)
        if feed == "collateral" and run("SELECT 1 FROM collateral WHERE kin IS NULL LIMIT 1").fetchall():
            self._invite_strays()

    def _spread_unknown(self, feed: str) -> None:
        """Rows that name no known exposure can be checked anywhere. On a bad night they are most rows."""
        run, share = self._engine.execute, len(self._archives[feed]) / self._count
        parts = run(f"SELECT part FROM {feed} GROUP BY part HAVING count(*) > {2 * share}").fetchall()
        if crowded := ", ".join(str(part) for (part,) in parts):
            known = f"exposure IN (SELECT exposure FROM exposures WHERE part IN ({crowded}))"
            anywhere = f"(coalesce(kin, place) % {self._count})::INTEGER"
            part = f"CASE WHEN part NOT IN ({crowded}) OR {known} THEN part ELSE {anywhere} END"
            rows = f"SELECT * REPLACE ({part} AS part) FROM {feed} ORDER BY stretch"
            run(f"CREATE OR REPLACE TABLE {feed} AS {rows}")

    def _invite(self, table: str, hosts: str = "true") -> None:
        self._engine.execute(
            f"""INSERT INTO guests WITH
            scattered AS (
                SELECT kin FROM {table} WHERE kin IS NOT NULL
                GROUP BY kin HAVING min(part) < max(part) AND bool_or(needed)
            ),
            related AS MATERIALIZED (SELECT * FROM {table} SEMI JOIN scattered USING (kin))
            SELECT stretch, place, host.part, exposure
            FROM related JOIN (SELECT DISTINCT kin, part FROM related WHERE {hosts}) host USING (kin)
            WHERE needed AND related.part <> host.part"""
        )

    def _invite_strays(self) -> None:
        """A link with no collateral_id casts doubt on every item of the same value."""
        run = self._engine.execute
        run("CREATE TABLE valued (stretch INTEGER, place INTEGER, kin UBIGINT)")
        with suppress(Blocked):
            for stretch, rows in self._batches("collateral"):
                self._insert("valued", stretch, {"value": rows.values("market_value")}, _hash("value"))
        run(
            "CREATE TABLE strays AS SELECT stretch, place, part, exposure, valued.kin, "
            "collateral.kin IS NULL AS needed FROM collateral JOIN valued USING (stretch, place)"
        )
        self._invite("strays", hosts="NOT needed")
        run("DROP TABLE valued; DROP TABLE strays")


def _hash(column: str) -> str:
    return f"CASE WHEN {column} IS NOT NULL THEN hash({column}) END"


def _readable(rows: Inspection, name: str | None = None) -> pa.Array:
    """A column of identifiers, or those that the exposures go by. Empty if the column blocks the night."""
    try:
        return rows.values(name) if name else identifiers(rows)
    except Blocked:
        return pa.nulls(len(rows), pa.string())
