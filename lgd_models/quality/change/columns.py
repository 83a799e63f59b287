"""What happened to the values of rows that are there on both nights, one column at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from lgd_models.config.feed_schema import AMOUNTS, FEEDS
from lgd_models.quality.change.counts import SWAPPED, Subject
from lgd_models.quality.change.matching import Match, Stakes
from lgd_models.quality.change.tallies import TallySheet
from lgd_models.scoring.book import Scorer
from lgd_models.scoring.needs import feed_columns, unused_columns
from lgd_models.values import Floats, Ints, Mask, name_key

STEP, LEAP, RESCALED = math.log(1.045), math.log(1.25), math.log(8)
"""Three sizes of a move. A step and a leap are for one day, and grow with the time between two dates."""
_EMPTY_MEANS = {"seniority": "senior", "eligible": "true", "leased": "false"}
_READ_IF_NAMED = ("counterparty_type", "industry", "rating")
_FOR_RISK_WEIGHTS = ("pd", "maturity_years", "annual_sales")
_NEVER_SCORED = ("valuation_date", "expires")
_DUST = 1e-9


@dataclass(frozen=True)
class ColumnsRead:
    """Which columns scoring reads. A column of a feed's definition does, unless it is known not to."""

    named: frozenset[str]
    unread: frozenset[str]
    for_risk_weights: frozenset[str]
    """Those that no LGD depends on. They may change freely, and must not be lost."""

    @classmethod
    def by(cls, versions: Sequence[Scorer]) -> "ColumnsRead":
        named = {name_key(name) for version in versions for name in feed_columns(version)}
        unused = [set(unused_columns(version)) for version in versions]
        unread = {name for name in _READ_IF_NAMED if name_key(name) not in named}
        unread |= set.intersection(*unused) if unused else set()
        if any(version.policy.regime for version in versions):
            unread.discard("maturity_years")
        weights = unread.intersection(_FOR_RISK_WEIGHTS)
        return cls(frozenset(named), frozenset({*unread - weights, *_NEVER_SCORED}), frozenset(weights))

    def has(self, feed: str, name: str) -> bool:
        if name in FEEDS[feed].columns:
            return FEEDS[feed].columns[name] not in ("id", "text") and name not in self.unread
        return feed == "exposures" and name_key(name) in self.named


def widening(days: int) -> float:
    """How much further a value may move in so many days than in one: about three times in a quarter."""
    return 1 + math.sqrt(max(days - 1, 0)) / 5


@dataclass(frozen=True)
class ColumnComparison:
    sheet: TallySheet
    match: Match
    stakes: Stakes
    read: ColumnsRead
    days: int
    reporting_currency: str

    @cached_property
    def _both(self) -> Mask:
        return (self.match.was >= 0) & self.stakes.sound[self.match.now.owner]

    @cached_property
    def _names(self) -> list[str]:
        """The columns that both nights read in the same way."""
        before, now = self.match.before.columns, self.match.now.columns
        return [name for name in now if name in before and now[name].type == before[name].type]

    def run(self) -> None:
        now = self.match.now
        for name in (name for name in self._names if self.read.has(now.feed, name)):
            (self._codes if now.is_coded(name) else self._dates if now.is_date(name) else self._numbers)(name)

    def _count(
        self,
        kind: str,
        name: str,
        marked: Mask,
        note: Callable[[int], str],
        among: Mask | None = None,
        against: Mask | None = None,
        detail: str = "",
    ) -> None:
        subject = Subject(kind, self.match.feed, name, detail=detail)
        within = self._both if among is None else self._both & among
        self.sheet.count(subject, self.match.now, self.stakes, marked, within, note, against)

    def _coded(
        self, old: str, new: str, spell: Callable[[str], str] = str, rows: Ints | slice = slice(None)
    ) -> tuple[Ints, Ints, list[str]]:
        """The other night's codes of one column and tonight's of another, as positions in one list."""
        (then, earlier), (tonight, names) = self.match.before.codes(old), self.match.now.codes(new)
        sides = (np.append(then, np.int32(-1))[self.match.was[rows]], earlier), (tonight[rows], names)
        places: dict[str, int] = {}
        was, now = (
            np.array([*(places.setdefault(spell(name), len(places)) for name in names), -1], np.int32)[codes]
            for codes, names in sides
        )
        return was, now, list(places)

    def _numeric(self, old: str, new: str) -> tuple[Floats, Floats]:
        return self.match.earlier(self.match.before.as_read(old)), self.match.now.as_read(new)

    def _codes(self, name: str) -> None:
        was, now, names = self._coded(name, name)
        default = self.reporting_currency if name == "currency" else _EMPTY_MEANS.get(name)
        blank = names.index(default) if default is not None and default in names else -1
        changed, empty = was != now, (now < 0) | (now == blank)

        def note(position: int) -> str:
            return " to ".join(
                names[code] if code >= 0 else "empty" for code in (was[position], now[position])
            )

        means = f" or {default}" if default else ""
        self._count("column_emptied", name, empty, note, (was >= 0) & (was != blank), detail=means)
        self._count("codes_changed", name, changed, note, was >= 0)
        self._count("values_changed", name, changed, note)
        subject = Subject("code_renamed", self.match.feed, name)
        marked, codes = changed & ~empty, ((was, names), (now, names))
        self.sheet.count_groups(subject, self.match.now, self.stakes, marked, self._both, *codes)
        self._swaps(name, changed, note)

    def _dates(self, name: str) -> None:
        was, now = self._numeric(name, name)
        note = _from_to(was, now, lambda days: str(date(1970, 1, 1) + timedelta(days=days)))
        kind = "defaults_cleared" if name == "default_date" else "column_emptied"
        self._count(kind, name, np.isnan(now), note, ~np.isnan(was))
        self._count("values_changed", name, ~_same(was, now), note)
        if name == "default_date":
            self._count("codes_changed", name, ~np.isnan(now) & (was != now), note, ~np.isnan(was))

    def _numbers(self, name: str) -> None:
        was, now = self._numeric(name, name)
        note = _from_to(was, now, _figure)
        of_exposures, filled = self.match.feed == "exposures", np.abs(was) > 0
        if of_exposures:
            self._count("column_emptied", name, np.isnan(now), note, filled)
            self._count("column_zeroed", name, now == 0, note, filled)
        else:
            self._count("column_emptied", name, np.isnan(now) | (now == 0), note, filled, detail=" or 0")
        valued = filled & (np.abs(now) > 0)
        move = self._move(name, was, now, valued)
        size = np.abs(move)
        rescaled = size >= RESCALED
        if of_exposures and rescaled.any():
            # A balance can do anything, so only a slipped decimal point is suspect. A pd of 1 is a default.
            places = size / math.log(10)
            rescaled &= (places > 1.5) & (np.abs(places - np.round(places)) < 0.01) & (was != 1) & (now != 1)
        self._count("values_rescaled", name, rescaled, note, valued)
        if name in self.read.for_risk_weights:
            return
        step, leap = STEP * widening(self.days), LEAP * widening(self.days)
        # An ordinary revaluation is spread about a small middle, so its large moves have many lesser ones.
        self._count("values_rose", name, move > step, note, valued, (move < -step) | _near(move, step))
        self._count("values_fell", name, move < -step, note, valued, (move > step) | _near(-move, step))
        self._count("values_scattered", name, size > leap, note, valued, move < -leap)
        turned, flipped = np.isnan(was) != np.isnan(now), (was == 0) != (now == 0)
        if name not in AMOUNTS:
            changed = turned | (size > step) | (was * now < 0) | flipped
        elif of_exposures:
            changed = turned
        else:
            changed = turned | flipped | ((size > leap) & ~self._valued_anew)
        self._count("values_changed", name, changed, note)
        if name == FEEDS[self.match.feed].total and not of_exposures:
            self._count("values_creep", name, move > 1e-3, note, valued)
            self.sheet.add_drift(Subject("values_creep", self.match.feed, name), move[self._both & valued])
        self._swaps(name, turned | flipped | (size > step), note)

    def _move(self, name: str, was: Floats, now: Floats, valued: Mask) -> Floats:
        """The logarithm of tonight's value over the other night's, and 0 where either is 0 or empty."""
        if name == "maturity_years":
            elapsed = self.days / 365
            valued = valued & (np.abs(now - was) > elapsed + 0.01)
        ratio = np.divide(now, was, out=np.ones(len(now)), where=valued)
        return np.log(np.abs(ratio))

    @cached_property
    def _valued_anew(self) -> Mask:
        if "valuation_date" not in self._names:
            return np.zeros(len(self.match.now), dtype=bool)
        return ~_same(*self._numeric("valuation_date", "valuation_date"))

    def _swaps(self, name: str, changed: Mask, note: Callable[[int], str]) -> None:
        """Counts the values that have changed, and those that each other column had."""
        before, now, rows = self.match.before, self.match.now, np.flatnonzero(changed & self._both)
        self._count(SWAPPED, name, changed, note)
        alike = (each for each in self._names if now.columns[each].type == now.columns[name].type)
        for other in (
            each for each in alike if len(rows) and each != name and not each.startswith("standing/")
        ):
            taken = np.zeros(len(now), dtype=bool)
            if now.is_coded(name):
                was, tonight, _ = self._coded(other, name, str.casefold, rows)
                taken[rows] = (was == tonight) & (was >= 0)
            else:
                taken[rows] = _same(before.as_read(other)[self.match.was[rows]], now.as_read(name)[rows])
            if taken.any():
                self._count(SWAPPED, name, taken, note, detail=other)


def advisory(versions: Sequence[Scorer], constants: Mapping[str, Sequence[str]]) -> set[tuple[str, str]]:
    """The columns that never close a gate: lgd.toml's constants, and a regime's if none is in force."""
    idle = (
        {} if any(each.policy.regime for each in versions) else {n: f.under_regime for n, f in FEEDS.items()}
    )
    return {(feed, name) for listed in (constants, idle) for feed, names in listed.items() for name in names}


def _same(was: Floats, now: Floats) -> Mask:
    return (np.abs(now - was) <= _DUST * np.abs(was)) | (np.isnan(was) & np.isnan(now))


def _near(move: Floats, step: float) -> Mask:
    return (move > step / 2) & (move <= step)


def _from_to(was: Floats, now: Floats, shown: Callable[[float], str]) -> Callable[[int], str]:
    return lambda row: " to ".join(
        "empty" if np.isnan(each) else shown(each) for each in (was[row], now[row])
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
