"""Checks a night's feeds, or a partition of them, as one book, and cuts that into shards to be scored."""

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.config.feed_schema import FEEDS, ColumnType
from lgd_models.config.quality import QualitySettings
from lgd_models.errors import Blocked
from lgd_models.findings import Finding
from lgd_models.quality.checks import collateral, exposures, guarantees, overrides, rates
from lgd_models.quality.checks.linked import CheckedFeed, Linking
from lgd_models.quality.checks.rows import Recognised
from lgd_models.quality.inspection import FeedFacts, Inspection
from lgd_models.quality.totals import Sums
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.scoring.needs import further_columns


@dataclass(frozen=True)
class LinkedFeed:
    """A feed whose rows each belong to an exposure."""

    frame: str
    """The book's frame that holds the rows which count."""
    check: Callable[[Inspection, Linking], CheckedFeed]
    totals: tuple[str, ...] = ()
    """Those that are 0 where a home does not have the feed."""
    protection: str | None = None
    """Its kind in lgd_protection."""


def _check_overrides(feed: Inspection, linking: Linking) -> CheckedFeed:
    in_force, spoiled = overrides.check(feed, linking.roster, linking.as_of)
    return CheckedFeed(in_force, spoiled=spoiled)


LINKED_FEEDS = {
    "collateral": LinkedFeed("links", collateral.check, ("collateral_value", "prior_liens"), "collateral"),
    "guarantees": LinkedFeed("guarantees", guarantees.check, ("guarantees",), "guarantee"),
    "overrides": LinkedFeed("overrides", _check_overrides),
}
BOOK_FEEDS = ("exposures", "overrides", "collateral", "guarantees")
"""In the order in which they are checked."""
NIGHTLY_FEEDS = tuple(name for name in FEEDS if name in ("exposures", "fx_rates", *LINKED_FEEDS))
_SET_ASIDE = {name: f"{name}_set_aside" for name, feed in LINKED_FEEDS.items() if feed.protection}
BOOK_PARTS = ("exposures", *LINKED_FEEDS, *_SET_ASIDE.values())
"""The tables that a shard may have."""

_TYPES = {
    "id": pa.string(),
    "text": pa.string(),
    "code": pa.dictionary(pa.int32(), pa.string()),
    "number": pa.float64(),
    "date": pa.date32(),
}
_NO_ROWS = pa.schema(
    {
        "exposure": pa.int32(),
        "row": pa.int64(),
        "position": pa.int64(),
        "rate": pa.float64(),
        "share": pa.float64(),
    }
).empty_table()
_NONE_SET_ASIDE = pa.schema(
    {"exposure": pa.int32(), "protection_id": pa.string(), "type": pa.string()}
    | {"value": pa.float64(), "fault": pa.string()}
).empty_table()


@dataclass(frozen=True)
class Terms:
    """All that validation goes by, besides the feeds and their suites."""

    as_of: date
    reporting_currency: str
    quality: QualitySettings
    earlier_rates: Mapping[str, float]
    versions: Sequence[Scorer]
    shard_rows: int
    further: Mapping[str, ColumnType] = field(default_factory=dict)
    keep: Sequence[str] = ()
    """The columns of the exposures that go to the capital engine."""


@dataclass(frozen=True)
class Shard:
    first: str
    """Its lowest exposure_id."""
    rows: int


@dataclass(frozen=True)
class Validated:
    totals: dict[str, int | float]
    rates: dict[str, float]
    macro: dict[str, float]
    shards: list[Shard]


@dataclass(frozen=True)
class CheckedBook:
    """Its totals and its shards are those of its own rows."""

    parts: dict[str, Recognised]
    cuts: list[int]
    shards: list[Shard]
    sums: Sums
    ratios: dict[str, dict[float, int]]

    def tables(self, shard: int) -> dict[str, pa.Table]:
        tables = {name: rows.of_exposures(*self.cuts[shard : shard + 2]) for name, rows in self.parts.items()}
        return {name: rows for name, rows in tables.items() if len(rows) or name not in _SET_ASIDE.values()}


def reference_data(feeds: Mapping[str, Inspection], terms: Terms) -> tuple[rates.Rates, dict[str, float]]:
    """The usable exchange rates, and the macro values that the versions read."""
    usable = rates.check(
        feeds.get("fx_rates"), terms.reporting_currency, terms.earlier_rates, terms.quality.trusted_rates
    )
    return usable, _macro(feeds.get("macro"), terms)


def facts_of(feed: Inspection, terms: Terms) -> FeedFacts:
    """Settles all that `check` reads from a feed's columns as a whole."""
    kinds = list(FEEDS[feed.feed].columns.items())
    if feed.feed == "exposures":
        wanted = further_columns(terms.versions, terms.further, exposures.DECLARED)
        kinds += [(name, "number") for name, own in wanted.items() if "number" in own]
    for name, kind in kinds:
        if kind in ("number", "date"):
            feed.is_readable(name, kind)
    return feed.facts()


def check(
    feeds: Mapping[str, Inspection], usable: rates.Rates, terms: Terms, ends: Sequence[str | None] | None
) -> CheckedBook:
    """The findings stay with the inspections, also when it blocks.

    `ends` are the identifiers between which its shards lie. A whole book has none, and is cut evenly.
    """
    quality, versions = terms.quality, terms.versions
    book = exposures.check(
        feeds["exposures"], usable, versions, terms.as_of, quality, further=terms.further, keep=terms.keep
    )
    feeds["exposures"].release()
    ids, linking = book.roster.ids, Linking(book.roster, usable, versions, terms.as_of, quality)
    sums: Sums = {name: 0.0 for feed in LINKED_FEEDS.values() for name in feed.totals}
    parts, ratios = {"exposures": book.recognised}, {}
    for name in (name for name in BOOK_FEEDS[1:] if name in feeds):
        checked = LINKED_FEEDS[name].check(feeds[name], linking)
        checked.counted.columns["source"] = feeds[name].archive.sources()
        book.usable[book.recognised.rows[checked.spoiled]] = False
        sums, ratios[name], parts[name] = sums | checked.sums, checked.ratios, checked.counted
        parts |= {_SET_ASIDE[name]: checked.set_aside} if checked.set_aside else {}
        feeds[name].release()
    if ends is None:
        count = -(-len(ids) // terms.shard_rows)
        cuts = [len(ids) * shard // count for shard in range(count + 1)]
    else:
        cuts = [
            len(ids) if end is None else bisect.bisect_left(ids, end, key=pa.StringScalar.as_py)
            for end in ends
        ]
    shards = [Shard(ids[first].as_py(), stop - first) for first, stop in pairwise(cuts)]
    return CheckedBook(parts, cuts, shards, sums | book.sums, ratios)


def to_book(
    shard: Mapping[str, pa.Table], as_of: date, rates: Mapping[str, float], macro: Mapping[str, float]
) -> Book:
    """One shard's tables as a book, with an empty column for each that its feed does not have."""
    wide = shard["exposures"]

    def part(name: str, declared: Mapping[str, ColumnType]) -> pd.DataFrame:
        own = {
            column.partition("/")[2]: column for column in wide.column_names if column.startswith(f"{name}/")
        }
        return _frame({name: wide[column] for name, column in own.items()}, declared, len(wide))

    def linked(feed: str) -> pd.DataFrame:
        rows = shard.get(feed, _NO_ROWS)
        declared = {name: kind for name, kind in FEEDS[feed].columns.items() if name != "exposure_id"}
        return _frame(dict(zip(rows.column_names, rows.columns, strict=True)), declared, len(rows))

    feed = FEEDS["exposures"]
    return Book(
        as_of=as_of,
        # Scores have risk weights only where the feed has a pd, so that column is not made up.
        exposures=part(
            "exposures", {name: kind for name, kind in feed.common_columns.items() if name != "pd"}
        ),
        standing=part("standing", {}),
        numbers=part("numbers", {}),
        regime_columns=part("regime_columns", {name: feed.columns[name] for name in feed.under_regime}),
        **{each.frame: linked(name) for name, each in LINKED_FEEDS.items()},
        set_aside=_set_aside(shard),
        macro=macro,
        euro_rate=rates.get("EUR", np.nan),
    )


def choose_columns(feeds: Mapping[str, Inspection], versions: Sequence[Scorer]) -> None:
    """Tells each feed which of a regime's columns it is to read."""
    # With no version yet, `lgd check` shows what a regime would make of them.
    under_regime = not versions or any(each.policy.regime for each in versions)
    for feed in feeds.values():
        feed.under_regime = under_regime
    # An exposure's maturity_date matters only to protection that ends, and to a risk weight.
    # In a book with neither, dates that have two readings need not stop the night.
    loans = feeds["exposures"]
    dated = any(feeds[name].resolve("maturity_date") for name in LINKED_FEEDS if name in feeds)
    if (
        under_regime
        and not dated
        and not loans.resolve("pd")
        and not loans.is_readable("maturity_date", "date")
    ):
        loans.idle.add("maturity_date")


def macro_names(versions: Sequence[Scorer]) -> list[str]:
    named = {name for each in versions for name in (*each.predictor.drivers, *each.policy.lookup_drivers)}
    return sorted(filter(is_macro, named))


def _frame(
    columns: Mapping[str, pa.ChunkedArray], declared: Mapping[str, ColumnType], rows: int
) -> pd.DataFrame:
    absent = {name: pa.nulls(rows, _TYPES[kind]) for name, kind in declared.items() if name not in columns}
    if not (columns or absent):
        return pd.DataFrame(index=pd.RangeIndex(rows))
    table = pa.table({**columns, **absent})
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, use_threads=False, split_blocks=True)
    return frame


def _set_aside(shard: Mapping[str, pa.Table]) -> pd.DataFrame:
    tables = []
    for name, part in _SET_ASIDE.items():
        rows = shard.get(part, _NONE_SET_ASIDE)
        tables.append(rows.append_column("kind", pa.repeat(LINKED_FEEDS[name].protection, len(rows))))
    frame: pd.DataFrame = pa.concat_tables(tables).to_pandas(use_threads=False)
    return frame


def _macro(feed: Inspection | None, terms: Terms) -> dict[str, float]:
    names = macro_names(terms.versions)
    known = dict.fromkeys(names, np.nan)
    if names and feed is not None:
        feed.run_suite()
        feed.note_faults(np.ones(len(feed), dtype=bool), "left_out")
        observed = pa.table({name: feed.values(name) for name in FEEDS["macro"].columns}).filter(
            ~feed.failing()
        )
        frame = observed.to_pandas(date_as_object=False).astype({"series": "str"})
        values = macro_drivers(frame, names, [terms.as_of])
        known = {name: float(values[name].iloc[0]) for name in names}
    for name in (name for name, value in known.items() if np.isnan(value)):
        message = (
            f"A model needs {name}, which is not known for {terms.as_of}. "
            "List [feeds.macro] in lgd.toml, and bring the series up to date."
        )
        raise Blocked.by(Finding(feed="macro", column=name, rule="macro_known", message=message))
    return known
