"""Two dates' books side by side, a range of identifiers at a time, and how their shared items divide."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import shares
from lgd_models.scoring.groups import mapped
from lgd_models.values import Floats, Ints


@dataclass(frozen=True)
class Side:
    """Exposures of one date, with their published `lgd_final`, `method` and `model_version`."""

    book: Book
    scores: pd.DataFrame

    def take(self, positions: Ints) -> "Side":
        return Side(self.book.take(positions), self.scores.take(positions).reset_index(drop=True))


@dataclass(frozen=True)
class BookPair:
    """`before` and `after` hold the exposures of both dates, row for row."""

    before: Side
    after: Side
    closed: Side
    new: Side

    @classmethod
    def of(cls, earlier: Side, later: Side) -> "BookPair":
        then, now = (pa.array(side.book.exposures["exposure_id"], pa.string()) for side in (earlier, later))
        was = np.asarray(pc.index_in(now, value_set=then).fill_null(-1))
        stays = np.zeros(len(then), dtype=bool)
        stays[was[was >= 0]] = True
        return cls(
            before=earlier.take(was[was >= 0]),
            after=later.take(np.flatnonzero(was >= 0)),
            closed=earlier.take(np.flatnonzero(~stays)),
            new=later.take(np.flatnonzero(was < 0)),
        )


def revaluation(currency: pd.Series, rate: pd.Series, rates: Mapping[str, float]) -> Floats:
    """What takes converted amounts to the later rates: 1 where either date has no rate."""
    return np.asarray(np.nan_to_num(mapped(currency, rates) / rate.to_numpy(), nan=1.0))


@dataclass(frozen=True)
class Shares:
    """The shares of a pair's links as they would be between the two dates.

    The first three are for the links of `before`, and the last for those of `after`.
    """

    without_closed: Floats
    at_later_rates: Floats
    at_later_balances: Floats
    without_new: Floats


def shares_between(
    pairs: Iterable[BookPair], shared_before: pa.Array, shared_after: pa.Array, rates: Mapping[str, float]
) -> list["SharedLinks"]:
    """For each pair. An item's exposures may lie in any pair, so only here is the whole book in view.

    `shared_before` and `shared_after` are the identifiers of the items that secure several exposures.
    """
    earlier, later = [], []
    for pair in pairs:
        before, ead = pair.before.book, pair.before.book.exposures["ead"].to_numpy()
        revalued = ead * revaluation(before.exposures["currency"], before.standing["rate"], rates)
        latest = pair.after.book.exposures["ead"].to_numpy()
        latest = np.where(np.isnan(latest), revalued, latest)
        earlier.append(_shared(before, shared_before, ead, revalued, latest))
        later.append(_shared(pair.after.book, shared_after, latest))
    return [SharedLinks(*both) for both in zip(_divided(earlier), _divided(later), strict=True)]


@dataclass(frozen=True)
class _Links:
    positions: Ints
    item: Ints
    figures: Floats
    """A column for each way of dividing: first the EADs to divide by, and then the shares."""

    def spread_over(self, links: int) -> list[Floats]:
        whole = np.ones((links, self.figures.shape[1]))
        whole[self.positions] = self.figures
        return list(whole.T)


@dataclass(frozen=True)
class SharedLinks:
    """Keeps only the links of shared items, since those of all pairs are in memory at once."""

    before: _Links
    after: _Links

    def of(self, pair: BookPair) -> Shares:
        return Shares(
            *self.before.spread_over(len(pair.before.book.links)),
            *self.after.spread_over(len(pair.after.book.links)),
        )


def _shared(book: Book, items: pa.Array, *eads: Floats) -> _Links:
    named = pa.array(book.links["collateral_id"], pa.string())
    item = np.asarray(pc.index_in(named, value_set=items).fill_null(-1))
    positions = np.flatnonzero(item >= 0).astype(np.int32)
    exposure = book.links["exposure"].to_numpy()[positions]
    return _Links(positions, item[positions], np.column_stack([ead[exposure] for ead in eads]))


def _divided(parts: list[_Links]) -> list[_Links]:
    item = np.concatenate([part.item for part in parts])
    eads = np.concatenate([part.figures for part in parts])
    divided = np.column_stack([shares(item, ead) for ead in eads.T]) if len(item) else eads
    pieces = np.split(divided, np.cumsum([len(part.item) for part in parts])[:-1])
    return [_Links(part.positions, part.item, piece) for part, piece in zip(parts, pieces, strict=True)]
