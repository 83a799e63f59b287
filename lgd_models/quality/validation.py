"""Validates a night's feeds as one book, and hands it on in shards that can be scored apart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.config.quality import QualitySettings
from lgd_models.errors import Blocked
from lgd_models.feeds.schema import FEEDS, ColumnType
from lgd_models.findings import Finding
from lgd_models.quality.checks import collateral, exposures, guarantees, overrides, rates
from lgd_models.quality.checks.rows import Recognised
from lgd_models.quality.inspection import Inspection
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.macro import is_macro, macro_drivers

NIGHTLY_FEEDS = ("exposures", "collateral", "guarantees", "fx_rates", "overrides")
BOOK_PARTS = (*NIGHTLY_FEEDS, "collateral_set_aside", "guarantees_set_aside")
Sink = Callable[[str, int, Callable[[], pa.Table]], None]
"""Takes a feed's name, a shard's number, and a function that copies out that shard's rows, on any thread."""

_TYPES = {
    "id": pa.string(),
    "text": pa.string(),
    "code": pa.dictionary(pa.int32(), pa.string()),
    "number": pa.float64(),
    "date": pa.date32(),
}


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


def validate(feeds: Mapping[str, Inspection], terms: Terms, sink: Sink) -> Validated:
    """One feed at a time, to save memory. The findings stay with the inspections, also when it blocks."""
    quality, versions = terms.quality, terms.versions
    usable = rates.check(
        feeds.get("fx_rates"), terms.reporting_currency, terms.earlier_rates, quality.trusted_rates
    )
    macro = _macro(feeds.get("macro"), terms)
    book = exposures.check(feeds["exposures"], usable, versions, terms.as_of, terms.further)
    roster, totals = (
        book.roster,
        {"collateral_value": 0.0, "prior_liens": 0.0, "guarantees": 0.0} | book.totals,
    )
    count = -(-len(roster.ids) // terms.shard_rows)
    cuts = [len(roster.ids) * shard // count for shard in range(count + 1)]

    def hand_on(name: str, recognised: Recognised, more: Mapping[str, float]) -> None:
        totals.update(more)
        feeds[name].release()
        for shard in range(count):
            sink(name, shard, partial(recognised.of_exposures, cuts[shard], cuts[shard + 1]))

    if "overrides" in feeds:
        in_force, spoiled = overrides.check(feeds["overrides"], roster, terms.as_of)
        book.usable[book.recognised.rows[spoiled]] = False
        hand_on("overrides", in_force, {})
    hand_on("exposures", book.recognised, {})
    del book
    if "collateral" in feeds:
        age = quality.max_valuation_age_months
        hand_on(
            "collateral", *collateral.check(feeds["collateral"], roster, usable, versions, terms.as_of, age)
        )
    if "guarantees" in feeds:
        hand_on("guarantees", *guarantees.check(feeds["guarantees"], roster, usable))
    shards = [Shard(roster.ids[cuts[n]].as_py(), cuts[n + 1] - cuts[n]) for n in range(count)]
    return Validated(totals, dict(usable.usable), macro, shards)


def to_book(shard: Mapping[str, pa.Table], as_of: date, validated: Validated) -> Book:
    """One shard's tables as a book, with an empty column for each that its feed does not have."""
    wide = shard["exposures"]

    def part(name: str) -> pa.Table:
        own = [column for column in wide.column_names if column.startswith(f"{name}/")]
        return wide.select(own).rename_columns([column.partition("/")[2] for column in own])

    def linked(feed: str) -> pd.DataFrame:
        numbers = {"exposure": pa.int32(), "row": pa.int64(), "position": pa.int64()}
        none = pa.schema(numbers | {"rate": pa.float64(), "share": pa.float64()}).empty_table()
        return _frame(shard.get(feed, none), feed, without="exposure_id")

    return Book(
        as_of=as_of,
        # Scores have risk weights only where the feed has a pd, so that column is not made up.
        exposures=_frame(part("exposures"), "exposures", without="pd"),
        standing=part("standing").to_pandas(),
        numbers=part("numbers").to_pandas().reindex(pd.RangeIndex(len(wide))),
        links=linked("collateral"),
        guarantees=linked("guarantees"),
        overrides=linked("overrides"),
        macro=validated.macro,
        euro_rate=validated.rates.get("EUR", np.nan),
    )


def macro_names(versions: Sequence[Scorer]) -> list[str]:
    named = {name for each in versions for name in (*each.predictor.drivers, *each.policy.lookup_drivers)}
    return sorted(filter(is_macro, named))


def _frame(table: pa.Table, feed: str, without: str) -> pd.DataFrame:
    for name, kind in FEEDS[feed].columns.items():
        if name not in table.column_names and name != without:
            table = table.append_column(name, pa.nulls(len(table), _TYPES[kind]))
    return table.to_pandas(date_as_object=False, use_threads=False, split_blocks=True)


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
        known = macro_drivers(frame, names, [terms.as_of]).iloc[0].to_dict()
    for name in (name for name, value in known.items() if np.isnan(value)):
        message = (
            f"A model needs {name}, which is not known for {terms.as_of}. "
            "List [feeds.macro] in lgd.toml, and bring the series up to date."
        )
        raise Blocked.by(Finding(feed="macro", column=name, rule="macro_known", message=message))
    return known
