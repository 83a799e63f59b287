"""Why the EAD-weighted LGD moved between two dates.

The earlier book is turned into the later one a cause at a time, and scored after each. A cause's part is
the step that the weighted LGD takes there, so the parts add up to the whole change and leave no rest.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from lgd_models.analysis.interim import LINE, interim_books, under_earlier_versions
from lgd_models.analysis.pairing import BookPair, SharedLinks, Side
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.drivers import defaulted
from lgd_models.scoring.groups import total
from lgd_models.values import Floats, Mask

CAUSES = (
    "closed",
    "fallbacks",
    "exchange_rates",
    "balances",
    "collateral",
    "guarantees",
    "overrides",
    "new",
    "new_defaults",
    "cures",
    "other_drivers",
    "model_or_policy",
)
"""In the order in which they are applied."""
MOVERS = 20
# Converting an amount in two steps and in one differ in the last digits, which is no movement.
_DUST = 1e-12
_NO_BEARING = (
    "row",
    "position",
    "rate",
    "source",
    "collateral_id",
    "guarantee_id",
    "valuation_date",
    "reason",
)
"""Columns of the linked feeds that no score depends on."""


@dataclass(frozen=True)
class MovementPart:
    cause: str
    exposures: int
    """How many it changed in EAD or in LGD. Every new default and every cure counts."""
    ead_change: float
    lgd_change: float


@dataclass(frozen=True)
class Mover:
    exposure_id: str
    cause: str
    """The one that did most."""
    ead_before: float | None
    ead_after: float | None
    lgd_before: float | None
    lgd_after: float | None
    effect: float
    """On the book's weighted LGD. Those of all exposures add up to its change."""


@dataclass(frozen=True)
class Dates:
    """What holds for the whole of the two books."""

    earlier: Sequence[Scorer]
    later: Sequence[Scorer]
    later_rates: Mapping[str, float]
    earlier_ead: float
    earlier_lgd: float
    later_ead: float


def movement(
    pairs: Iterable[tuple[BookPair, SharedLinks]], dates: Dates
) -> tuple[list[MovementPart], list[Mover]]:
    """Both books must have some EAD."""
    changes, movers = np.zeros((len(CAUSES), 3)), []
    for pair, shared in pairs:
        walk = _walk(pair, shared, dates)
        changes += walk.changes
        movers.append(_movers(pair, walk, dates))
    largest = _largest(pd.concat(movers, ignore_index=True))
    rows = largest.astype(object).where(largest.notna(), None)[[each.name for each in fields(Mover)]]
    return _parts(changes, dates), [Mover(*row) for row in rows.to_numpy().tolist()]


class _MovementWalk:
    """The EAD and LGD of a pair's exposures on their way from one date to the other."""

    def __init__(self, before: Side, average: float) -> None:
        self.ead, self.lgd = _figures(before)
        self.changes = np.zeros((len(CAUSES), 3))
        """For each cause: the exposures changed, the change in EAD, and that in EAD * (LGD - average)."""
        self.main_cause = np.zeros(len(self.ead), dtype=np.intp)
        self._average, self._largest = average, np.zeros(len(self.ead))

    def step(self, cause: str, rows: Mask, ead: Floats, lgd: Floats) -> None:
        moved = rows & ((np.abs(ead - self.ead) > _DUST * self.ead) | (np.abs(lgd - self.lgd) > _DUST))
        ead, lgd = np.where(moved, ead, self.ead), np.where(moved, lgd, self.lgd)
        excess = ead * (lgd - self._average) - self.ead * (self.lgd - self._average)
        counted = rows if cause in ("new_defaults", "cures") else moved
        self.changes[CAUSES.index(cause)] += counted.sum(), total(ead - self.ead), total(excess)
        self.main_cause[np.abs(excess) > self._largest] = CAUSES.index(cause)
        self.ead, self.lgd, self._largest = ead, lgd, np.maximum(self._largest, np.abs(excess))

    def count(self, cause: str, side: Side, sign: int) -> None:
        """Exposures that enter or leave the book, with their published figures."""
        ead, lgd = _figures(side)
        excess = total(ead * (lgd - self._average))
        self.changes[CAUSES.index(cause)] += len(ead), sign * total(ead), sign * excess


def _walk(pair: BookPair, shared: SharedLinks, dates: Dates) -> _MovementWalk:
    walk, published = _MovementWalk(pair.before, dates.earlier_lgd), _figures(pair.after)
    walk.count("closed", pair.closed, -1)
    walk.count("new", pair.new, +1)
    sound = ~_fell_back_or_was_mended(pair)
    walk.step("fallbacks", ~sound, *published)

    book = pair.before.book
    inputs = _fingerprints(book)
    for cause, book in interim_books(pair, shared.of(pair), dates.later_rates, dates.later):
        earlier_inputs, inputs = inputs, _fingerprints(book)
        changed = sound & (inputs != earlier_inputs)
        walk.step(cause, changed, *_scored(book, changed, dates.earlier))

    if [each.label for each in dates.earlier] == [each.label for each in dates.later]:
        figures = published
    else:
        figures = _scored(under_earlier_versions(book, pair.after.book, dates.earlier), sound, dates.earlier)
    was, now = (defaulted(b.exposures["default_date"], b.as_of) for b in (pair.before.book, pair.after.book))
    walk.step("new_defaults", sound & now & ~was, *figures)
    walk.step("cures", sound & was & ~now, *figures)
    walk.step("other_drivers", sound & (was == now), *figures)
    walk.step("model_or_policy", sound, *published)
    return walk


def _fell_back_or_was_mended(pair: BookPair) -> Mask:
    """Those whose inputs cannot be compared, because one date's are not usable."""

    def by_its_data(side: Side) -> Mask:
        return np.asarray(~side.book.standing["usable"] & (side.book.standing["version"] >= 0))

    before, after = pair.before, pair.after
    turned = (before.scores["method"] == "fallback") != (after.scores["method"] == "fallback")
    labels = [side.scores["model_version"].astype("str").fillna("") for side in (before, after)]
    # Under another version a sound row can lack a driver, or be out of scope. That is the version's doing.
    by_data = (labels[0] == labels[1]).to_numpy() | by_its_data(before) | by_its_data(after)
    lost_ead = before.book.exposures["ead"].isna() != after.book.exposures["ead"].isna()
    return np.asarray((turned & by_data) | lost_ead)


def _fingerprints(book: Book) -> np.ndarray:
    """For each exposure, a hash of what interim books change: only those that change are scored again."""

    def hashed(frame: pd.DataFrame) -> np.ndarray:
        return np.array(pd.util.hash_pandas_object(frame, index=False))

    prints = hashed(book.regime_columns[LINE].assign(ead=book.exposures["ead"]))
    for frame in (book.links, book.guarantees, book.overrides):
        telling = [name for name in frame.columns if name not in _NO_BEARING and frame[name].notna().any()]
        if telling:
            np.add.at(prints, frame["exposure"].to_numpy(), hashed(frame[telling]))
    return prints


def _scored(book: Book, rows: Mask, versions: Sequence[Scorer]) -> tuple[Floats, Floats]:
    lgd = np.full(len(book), np.nan)
    if rows.any():
        lgd[rows] = waterfall.score(book.take(np.flatnonzero(rows)), versions).scores["lgd_final"]
    return np.nan_to_num(book.exposures["ead"].to_numpy()), lgd


def _figures(side: Side) -> tuple[Floats, Floats]:
    """An EAD that is not known weighs nothing, as in the published totals."""
    return np.nan_to_num(side.book.exposures["ead"].to_numpy()), side.scores["lgd_final"].to_numpy()


def _parts(changes: Floats, dates: Dates) -> list[MovementPart]:
    parts, ead, excess, above = [], dates.earlier_ead, 0.0, 0.0
    for cause, (exposures, more_ead, more_excess) in zip(CAUSES, changes.tolist(), strict=True):
        ead, excess, was = ead + more_ead, excess + more_excess, above
        # Where every exposure is replaced the book is empty in between, and has no average.
        if cause == CAUSES[-1] or ead > 1e-9 * min(dates.earlier_ead, dates.later_ead):
            above = excess / ead
        parts.append(MovementPart(cause, int(exposures), more_ead, above - was))
    return parts


def _movers(pair: BookPair, walk: _MovementWalk, dates: Dates) -> pd.DataFrame:
    def figures(side: Side, when: str) -> pd.DataFrame:
        own = side.book.exposures[["exposure_id", "ead"]].assign(lgd=side.scores["lgd_final"])
        return own.rename(columns={"ead": f"ead_{when}", "lgd": f"lgd_{when}"})

    staying = figures(pair.before, "before").assign(**figures(pair.after, "after"))
    every = pd.concat(
        [
            staying.assign(cause=walk.main_cause),
            figures(pair.closed, "before").assign(cause=CAUSES.index("closed")),
            figures(pair.new, "after").assign(cause=CAUSES.index("new")),
        ],
        ignore_index=True,
    )
    before, after = (
        (every[f"ead_{when}"] * (every[f"lgd_{when}"] - dates.earlier_lgd)).fillna(0.0)
        for when in ("before", "after")
    )
    largest = _largest(every.assign(effect=(after - before) / dates.later_ead))
    return largest.assign(cause=np.array(CAUSES)[largest["cause"]])


def _largest(movers: pd.DataFrame) -> pd.DataFrame:
    size = movers["effect"].abs()
    return movers.loc[size[size > _DUST].nlargest(MOVERS).index]
