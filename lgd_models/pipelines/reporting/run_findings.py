"""A run's findings as people ask for them: counted, listed with their source rows, and for one exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import FEEDS
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns.cells import whole
from lgd_models.findings import Consequence, Finding
from lgd_models.pipelines.reporting import page_cache, ranked_findings
from lgd_models.pipelines.runs.stored_run import StoredRun, from_parquet, to_parquet
from lgd_models.reports.explanation import Unrecognised
from lgd_models.reports.findings import PAGE, FindingKind, Listed
from lgd_models.warehouse import lookups
from lgd_models.warehouse.store import sha256

EXAMPLES = 5
# The feeds whose rows name an exposure, each with the columns that say what a row is and how much.
_OF_EXPOSURES = {
    "exposures": (None, None),
    "overrides": (None, None),
    "collateral": ("collateral_type", "market_value"),
    "guarantees": ("guarantor_class", "amount"),
}
_TEXTS = ("exposure_id", "feed", "key", "kind", "amount", "currency")
_INDEX = pa.schema([*((name, pa.string()) for name in _TEXTS), ("row", pa.int64())])


def kinds(run: StoredRun) -> list[FindingKind]:
    """The gravest first."""

    def count() -> list[FindingKind]:
        with run.site.warehouse.read() as connection:
            found = [FindingKind(**kind) for kind in lookups.count_findings(connection, run.run_id)]
        gravity = get_args(Consequence).index
        return sorted(found, key=lambda k: (gravity(k.consequence), -k.count, k.feed or "", k.rule))

    return page_cache.value(run, "kinds", list[FindingKind], count)


def ranked(run: StoredRun) -> pd.DataFrame:
    """Every finding with `exposure_id`, `ead` and `new`, the largest first."""
    readable = has_files(run) and bool(run.extracts)
    return ranked_findings.ranked(run, lambda: _rows_with_findings(run) if readable else _INDEX.empty_table())


def ranked_kinds(run: StoredRun) -> list[FindingKind]:
    """What blocked the night first, then by the EAD at stake, in which an exposure counts once."""

    def weigh() -> list[FindingKind]:
        every, weighed = ranked(run), []
        for kind in kinds(run):
            own = _of_kind(every, kind)
            ead = own.drop_duplicates("exposure_id")["ead"].dropna()
            weighed.append(
                replace(kind, ead=float(ead.sum()) if len(ead) else None, new=int(own["new"].sum()))
            )
        return sorted(weighed, key=lambda kind: (kind.consequence != "blocked", -(kind.ead or 0)))

    return page_cache.value(run, ranked_findings.cache_name(run, "kinds"), list[FindingKind], weigh)


def examples(run: StoredRun) -> list[Listed]:
    """The largest few of each kind."""

    def pick() -> list[Listed]:
        every = ranked(run)
        return _listed(run, [_of_kind(every, kind).head(EXAMPLES) for kind in ranked_kinds(run)])

    return page_cache.value(run, ranked_findings.cache_name(run, "examples"), list[Listed], pick)


def of_rule(run: StoredRun, rule: str, page: int) -> list[Listed]:
    def pick() -> list[Listed]:
        every = ranked(run)
        own = pd.concat([_of_kind(every, kind) for kind in ranked_kinds(run) if kind.rule == rule])
        return _listed(run, [own.iloc[(page - 1) * PAGE : page * PAGE]])

    name = ranked_findings.cache_name(run, f"rule-{sha256(rule.encode())[:16]}-{page}")
    return page_cache.value(run, name, list[Listed], pick)


def of_exposure(
    run: StoredRun, exposure_id: str, currency: str | None
) -> tuple[list[Finding], list[Unrecognised]]:
    """The findings that bear on an exposure, and its collateral and guarantees that did not count."""
    index = index_of(run, run.shard_of(exposure_id))
    own = index.filter(pc.equal(index["exposure_id"], exposure_id)).to_pylist()
    # In a book built from deltas, rows of different days share a number.
    places = {(row["feed"], row["row"], row["key"]) for row in own}
    currencies = {name.strip().upper() for name in (currency, *(row["currency"] for row in own)) if name}
    keys = {exposure_id, *currencies, *map(str.lower, currencies), *(row["key"] for row in own)} - {None}
    with run.site.warehouse.read() as connection:
        stored = lookups.findings_with_keys(connection, run.run_id, sorted(keys))
        for feed in sorted({row["feed"] for row in own if row["key"] is None}):
            rows = [row["row"] for row in own if row["feed"] == feed]
            stored += lookups.findings_without_key(connection, run.run_id, feed, rows)
    near = [Finding(**finding) for finding in stored]
    findings = [
        finding
        for finding in near
        if (finding.feed, finding.row, finding.key) in places
        or (finding.feed == "fx_rates" and str(finding.key).upper() in currencies)
        or (finding.feed == "scores" and finding.key == exposure_id)
    ]
    return findings, [item for row in own if (item := _unrecognised(row, near))]


def index_of(run: StoredRun, shard: int) -> pa.Table:
    """The source rows with findings, by the exposure that they name: a finding has only its row's own key."""
    if content := page_cache.read_bytes(run, f"rows-{shard}"):
        return from_parquet(content)
    index, firsts = _rows_with_findings(run), [part.first for part in run.validated.shards]
    shard_of = np.zeros(len(index), dtype=int)
    for first in firsts[1:]:
        shard_of += np.asarray(pc.greater_equal(index["exposure_id"], first), dtype=bool)
    for each in run.shards:
        page_cache.write_bytes(run, f"rows-{each}", to_parquet(index.filter(shard_of == each)).to_pybytes())
    return index.filter(shard_of == shard)


def _unrecognised(row: Mapping[str, Any], near: Sequence[Finding]) -> Unrecognised | None:
    refusals = [f for f in near if f.feed == row["feed"] and f.consequence == "not_recognised"]
    own = [finding for finding in refusals if (finding.row, finding.key) == (row["row"], row["key"])]
    if [finding.rule for finding in own] == ["item_usable"]:
        own += [f for f in refusals if f.key == row["key"] and f.rule != "item_usable"]
    described = {name: row[name] for name in ("feed", "row", "key", "kind", "amount", "currency")}
    return Unrecognised(**described, why=[finding.message for finding in own]) if own else None


def _rows_with_findings(run: StoredRun) -> pa.Table:
    with run.site.warehouse.read() as connection:
        rows = {feed: lookups.rows_with_findings(connection, run.run_id, feed) for feed in _OF_EXPOSURES}
    feeds = [feed for feed in rows if rows[feed] and feed in run.extracts]
    if not feeds:
        return _INDEX.empty_table()
    with run.archives(*feeds) as archives:
        index = pa.concat_tables(_described(archives[feed], rows[feed]) for feed in feeds)
    return index.filter(index["exposure_id"].is_valid())


def _described(archive: Archive, rows: Sequence[int]) -> pa.Table:
    feed, numbers = archive.extract.feed, archive.source_rows()
    positions = np.flatnonzero(np.isin(numbers, rows))

    def found(name: str | None) -> pa.Array:
        return pa.array(archive.found(name, positions) if name else [None] * len(positions), pa.string())

    # An identifier that a spreadsheet has mangled is published as it was written.
    read = whole(archive.column("exposure_id", "id").values).take(positions).cast(pa.string())
    identifiers = pc.coalesce(read, pc.utf8_trim_whitespace(found("exposure_id")))
    described = map(found, (FEEDS[feed].key, *_OF_EXPOSURES[feed], "currency"))
    return pa.table(
        [identifiers, pa.repeat(feed, len(positions)), *described, numbers[positions]], schema=_INDEX
    )


def _of_kind(every: pd.DataFrame, kind: FindingKind) -> pd.DataFrame:
    same_feed = every["feed"].isna() if kind.feed is None else every["feed"] == kind.feed
    return every[same_feed & (every["rule"] == kind.rule) & (every["consequence"] == kind.consequence)]


def _listed(run: StoredRun, parts: Sequence[pd.DataFrame]) -> list[Listed]:
    rows = [row for part in parts for row in pa.Table.from_pandas(part, preserve_index=False).to_pylist()]
    listed = [
        Listed(
            Finding(**{name: row[name] for name in ranked_findings.FINDING}), {}, "", row["ead"], row["new"]
        )
        for row in rows
    ]
    feeds = sorted({str(each.finding.feed) for each in listed if each.finding.row} & run.extracts.keys())
    if not feeds or not has_files(run):
        return listed
    with run.archives(*feeds) as archives:
        for archive in archives.values():
            listed = _with_sources(archive, listed)
    return listed


def has_files(run: StoredRun) -> bool:
    """A blocked run keeps its feeds when its date is run again. A failed or a pruned one keeps nothing."""
    return run.row.status == "blocked" or not (run.row.discarded or run.row.status == "abandoned")


def _with_sources(archive: Archive, listed: list[Listed]) -> list[Listed]:
    feed, numbers = archive.extract.feed, archive.source_rows()
    positions = np.flatnonzero(np.isin(numbers, [each.finding.row or 0 for each in listed]))
    origins = archive.extract.columns.items()
    columns = {
        o.heading: archive.found(name, positions) for name, o in origins if o.heading and not o.repeated
    }
    keys = archive.found(FEEDS[feed].key, positions)

    def source(finding: Finding) -> dict[str, str | None]:
        rows = np.flatnonzero(numbers[positions] == finding.row).tolist()
        rows = rows if len(rows) == 1 else [row for row in rows if keys[row] == finding.key]
        return {heading: values[rows[0]] for heading, values in columns.items()} if len(rows) == 1 else {}

    return [
        replace(each, source=source(each.finding), heading=archive.heading(each.finding.column or ""))
        if each.finding.feed == feed
        else each
        for each in listed
    ]
