"""One pass over two nights, a shard at a time, which counts all that differs between them."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from lgd_models.feeds.columns.cells import mask
from lgd_models.quality.change.columns import STEP, ColumnComparison, ColumnsRead, widening
from lgd_models.quality.change.counts import Counts, ShardChanges, Subject, Tally
from lgd_models.quality.change.matching import Match, Stakes, match_exposures, match_linked
from lgd_models.quality.change.night import Night
from lgd_models.quality.change.pieces import OF_AN_EXPOSURE, SHARE, FeedRows, Piece, side_by_side
from lgd_models.quality.change.rows import Occasion, RowComparison
from lgd_models.quality.change.tallies import TallySheet, by_source
from lgd_models.values import Floats, Mask

A_CLEAR_MOVE = 0.02
SUMMED = {
    "collateral_value": ("collateral", "market_value"),
    "prior_liens": ("collateral", "prior_liens"),
    "guarantees": ("guarantees", "amount"),
}


@dataclass
class Comparison:
    before: Night
    now: Night
    tallies: dict[Subject, Tally] = field(default_factory=dict)
    expected: dict[str | None, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    """By source, the other night's totals at tonight's rates, without what has run out or is ruled out."""
    last_known_ead: dict[str, float] = field(default_factory=dict)

    @property
    def days(self) -> int:
        return abs((self.now.as_of - self.before.as_of).days)

    @property
    def book_ead(self) -> float:
        return max(self.now.totals["ead"], self.expected[None]["ead"])

    def repeated(self) -> dict[tuple[str, str | None], bool]:
        """For each source of each feed that has rows, whether it is the other night's file again."""
        found = {}
        for feed in ("exposures", *OF_AN_EXPOSURE, "fx_rates"):
            if feed in self.before.extracts and feed in self.now.extracts:
                earlier = {each.name: each for each in self.before.extracts[feed].each_source()}
                for source in self.now.extracts[feed].each_source():
                    if source.rows_read and (other := earlier.get(source.name)):
                        same_bytes = (
                            bool(source.source_sha256) and source.source_sha256 == other.source_sha256
                        )
                        found[feed, source.name] = same_bytes or source.content_sha256 == other.content_sha256
        return found


def compare(before: Night, now: Night, read: ColumnsRead) -> Comparison:
    """Both nights must have the same reporting currency."""
    found, counts, passed_over = Comparison(before, now), Counts(), []
    for shard in range(len(now.validated.shards)):
        changes = now.compared(before, shard) or compare_shard(before, now, shard, read)
        passed_over.append(counts.add(changes))
        found.last_known_ead |= changes.last_known_ead
        for source, name, amount in changes.expected:
            found.expected[source][name] = found.expected[source].get(name, 0.0) + amount
    # A group can stand out in the book, and not in every shard.
    notable = counts.notable()
    for shard, groups in enumerate(passed_over):
        if wanted := groups & notable:
            again = compare_shard(before, now, shard, read, wanted)
            counts.add(ShardChanges(tallies=[each for each in again.tallies if each[0] in wanted]))
    found.tallies = counts.tallies(notable)
    return found


def compare_shard(
    before: Night, now: Night, shard: int, read: ColumnsRead, wanted: Collection[Subject] = ()
) -> ShardChanges:
    """`wanted` are groups to be tallied in full, however little of them has changed."""
    walk = _Walk(Comparison(before, now), read, TallySheet(wanted))
    for pieces in side_by_side(before, now, shard):
        walk.visit(*pieces)
    expected = [
        (source, *total) for source, totals in walk.found.expected.items() for total in totals.items()
    ]
    return walk.sheet.changes().model_copy(
        update={"expected": expected, "last_known_ead": walk.found.last_known_ead}
    )


class _Walk:
    def __init__(self, found: Comparison, read: ColumnsRead, sheet: TallySheet) -> None:
        self.found, self.sheet = found, sheet
        self._read, self._occasion = read, Occasion(found.before, found.now)
        self._rates = found.now.validated.rates
        self._repeated = [source for source, again in found.repeated().items() if again]

    def visit(self, before: Piece, now: Piece) -> None:
        occasion = self._occasion
        exposures, stakes = match_exposures(before, now, same_method=occasion.same_method)
        RowComparison(self.sheet, exposures, stakes, occasion).of_exposures(before, now)
        self._note_eads(exposures, mask(before.scores.columns["defaulted"]))
        matches = [exposures]
        for feed in OF_AN_EXPOSURE:
            if before.feeds[feed].columns or now.feeds[feed].columns:
                matches.append(match_linked(before.feeds[feed], now.feeds[feed], exposures))
                excused = RowComparison(self.sheet, matches[-1], stakes, occasion).of_linked()
                self._note_protection(matches[-1].before, excused)
        for match in matches:
            currency = self.found.now.reporting_currency
            ColumnComparison(self.sheet, match, stakes, self._read, self.found.days, currency).run()
        self._exchange_rates(matches, stakes)
        self._lgds(exposures.now, stakes)
        self._repeats(now, stakes)

    def _expect(self, name: str, rows: FeedRows, values: Floats) -> None:
        for source, amount in by_source(rows, values).items():
            totals = self.found.expected[source if rows.feed == "exposures" else None]
            if source is None or rows.feed == "exposures":
                totals[name] = totals.get(name, 0.0) + amount

    def _note_eads(self, match: Match, in_default: Mask) -> None:
        ead = match.before.at_rates("ead", self._rates)
        self._expect("ead", match.before, ead)
        self._expect("defaulted_ead", match.before, ead * in_default)
        unknown = np.flatnonzero(np.isnan(match.now.numbers("ead")))
        ids, carried = match.now.columns["exposure_id"].take(unknown), self.found.before.memory.last_known_ead
        for exposure, last in zip(ids.to_pylist(), match.earlier(ead)[unknown].tolist(), strict=True):
            if known := carried.get(exposure) if np.isnan(last) else last:
                self.found.last_known_ead[exposure] = known

    def _note_protection(self, rows: FeedRows, excused: Mask) -> None:
        for total, (feed, name) in SUMMED.items():
            if feed == rows.feed and name in rows.columns:
                share = rows.numbers(SHARE) if SHARE in rows.columns else 1.0
                self._expect(total, rows, rows.at_rates(name, self._rates) * share * ~excused)

    def _exchange_rates(self, matches: list[Match], stakes: Stakes) -> None:
        """The exposures with an amount in a currency whose rate has jumped."""
        exposures, earlier = matches[0].now, self.found.before.validated.rates
        moves = {name: rate / earlier[name] for name, rate in self._rates.items() if name in earlier}
        jumped = [
            name for name, move in moves.items() if abs(np.log(move)) > STEP * widening(self.found.days)
        ]
        for currency in jumped:
            touched = np.zeros(len(exposures), dtype=bool)
            for rows in (match.now for match in matches if "currency" in match.now.columns):
                codes, names = rows.codes("currency")
                touched[rows.owner[codes == names.index(currency)] if currency in names else []] = True
            said = f"{currency} went from {earlier[currency]:.6g} to {self._rates[currency]:.6g}"
            subject = Subject("rate_jumped", "fx_rates", "rate", detail=said)
            self.sheet.count(subject, exposures, stakes, touched, stakes.sound[: len(exposures)])

    def _lgds(self, exposures: FeedRows, stakes: Stakes) -> None:
        """The last net, for falls by many small changes or by something that is not compared."""
        if self._occasion.same_method and self.found.before.validated.macro == self.found.now.validated.macro:
            move, sound = stakes.lgd_move[: len(exposures)], stakes.sound[: len(exposures)]
            self.sheet.count(
                Subject("lgds_fell", "scores", "lgd_final"),
                exposures,
                stakes,
                move < -A_CLEAR_MOVE,
                sound,
                lambda position: f"by {-move[position]:.3f}",
                move > A_CLEAR_MOVE,
            )

    def _repeats(self, now: Piece, stakes: Stakes) -> None:
        for feed, source in self._repeated:
            rows = now.feeds.get(feed, now.exposures)
            marked = rows.rate != 1 if feed == "fx_rates" else np.ones(len(rows), dtype=bool)
            own = rows.sources.get(source or "", marked) if rows.feed == feed else marked
            self.sheet.count(Subject("file_repeated", feed, detail=source or ""), rows, stakes, own, marked)
