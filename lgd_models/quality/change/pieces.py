"""Two nights side by side, a range of exposures at a time, with one shard of each in memory."""

import bisect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from lgd_models.config.feed_schema import AMOUNTS, FEEDS
from lgd_models.feeds.columns.cells import whole
from lgd_models.quality.change.night import Night
from lgd_models.values import Floats, Ints

OF_AN_EXPOSURE = ("collateral", "guarantees", "overrides")
ROW, SHARE, SOURCE, USABLE = (f"standing/{name}" for name in ("row", "share", "source", "usable"))
_OF_THE_FEED = ("numbers", "exposures", "regime_columns")
"""The parts of a stored shard that hold a feed's columns. Where two have one, the later counts."""


@dataclass(frozen=True)
class FeedRows:
    """Some rows of one feed on one night."""

    feed: str
    columns: dict[str, pa.Array]
    owner: Ints
    """Each row's exposure, by position."""
    rates: Mapping[str, float]
    """The night's. A row's own rate would not do: that of pence is a hundredth of its currency's."""

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def keys(self) -> pa.Array | None:
        """None for overrides, which have no identifier of their own."""
        return self.columns.get(FEEDS[self.feed].key)

    def is_coded(self, name: str) -> bool:
        return bool(pa.types.is_dictionary(self.columns[name].type))

    def is_date(self, name: str) -> bool:
        return bool(pa.types.is_date(self.columns[name].type))

    def codes(self, name: str) -> tuple[Ints, list[str]]:
        """Each value's position in a list of names, or -1 where it is empty."""
        column = self.columns[name]
        return column.indices.fill_null(-1).to_numpy(), column.dictionary.to_pylist()

    def numbers(self, name: str) -> Floats:
        """As stored, with NaN where empty. A date is a number of days."""
        column = self.columns[name]
        plain = column.view(pa.int32()) if self.is_date(name) else column
        return np.asarray(plain.to_numpy(zero_copy_only=False), dtype=np.float64)

    def as_read(self, name: str) -> Floats:
        """An amount is in its own currency again, so that no exchange rate moves it."""
        return self.numbers(name) / self.rate if name in AMOUNTS else self.numbers(name)

    def at_rates(self, name: str, rates: Mapping[str, float]) -> Floats:
        """An amount at another night's exchange rates, where that has one."""
        return self.as_read(name) * self._by_currency({**self.rates, **rates})

    @cached_property
    def rate(self) -> Floats:
        return self._by_currency(self.rates)

    def _by_currency(self, rates: Mapping[str, float]) -> Floats:
        codes, currencies = self.codes("currency")
        return np.asarray(np.array([*(rates.get(each, np.nan) for each in currencies), np.nan])[codes])

    @cached_property
    def sources(self) -> dict[str, np.ndarray]:
        """The rows of each named source."""
        codes, names = self.codes(SOURCE) if SOURCE in self.columns else (self.owner, [])
        return {name: codes == place for place, name in enumerate(names) if name}

    def of_exposures(self, start: int, stop: int) -> "FeedRows":
        first, last = np.searchsorted(self.owner, np.array([start, stop], self.owner.dtype))
        columns = {name: column[first:last] for name, column in self.columns.items()}
        return replace(self, columns=columns, owner=self.owner[first:last] - start)


@dataclass(frozen=True)
class Piece:
    """A range of one night's exposures, with all that belongs to them."""

    feeds: dict[str, FeedRows]
    scores: FeedRows

    @classmethod
    def of(cls, night: Night, shard: int) -> "Piece":
        scores, rates = night.scores(shard), night.validated.rates
        everyone = np.arange(len(scores), dtype=np.int32)
        feeds = {}
        for feed in ("exposures", *OF_AN_EXPOSURE):
            table = night.book(feed, shard)
            if table is None:
                feeds[feed] = FeedRows(feed, {}, everyone[:0], rates)
                continue
            named = _own_names(feed, table.column_names)
            columns = {name: whole(table[stored]) for name, stored in named.items()}
            feeds[feed] = FeedRows(feed, columns, whole(table["exposure"]).to_numpy(), rates)
        return cls(
            feeds,
            FeedRows(
                "exposures", {name: whole(scores[name]) for name in scores.column_names}, everyone, rates
            ),
        )

    @property
    def exposures(self) -> FeedRows:
        return self.feeds["exposures"]

    def between(self, low: str, high: str | None) -> "Piece":
        """The exposures from one identifier up to another, or to the end."""
        ids = self.exposures.columns["exposure_id"]
        start, stop = (
            len(ids) if end is None else bisect.bisect_left(ids, end, key=lambda each: each.as_py())
            for end in (low, high)
        )
        feeds = {feed: rows.of_exposures(start, stop) for feed, rows in self.feeds.items()}
        return Piece(feeds, self.scores.of_exposures(start, stop))


def side_by_side(before: Night, now: Night, shard: int) -> Iterator[tuple[Piece, Piece]]:
    """One of tonight's shards, in as many pieces as the other night has shards in its range."""
    theirs, ours = (["", *(each.first for each in night.validated.shards[1:])] for night in (before, now))
    tonight, start, end = Piece.of(now, shard), ours[shard], next(iter(ours[shard + 1 :]), None)
    cuts = [start, *(first for first in theirs if first > start and (end is None or first < end))]
    for low, high in zip(cuts, [*cuts[1:], end], strict=True):
        yield (
            Piece.of(before, bisect.bisect_right(theirs, low) - 1).between(low, high),
            tonight.between(low, high),
        )


def _own_names(feed: str, stored: list[str]) -> dict[str, str]:
    """The feed's columns by their own names, and what validation added under standing/."""
    if feed != "exposures":
        return {name if name in FEEDS[feed].columns else f"standing/{name}": name for name in stored}
    named = {name: name for name in stored if name.startswith("standing/")}
    for part in _OF_THE_FEED:
        named |= {name.partition("/")[2]: name for name in stored if name.startswith(f"{part}/")}
    return named
