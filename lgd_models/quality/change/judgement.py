"""From what differs between two nights to incidents: what is unusual, and how grave it is."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from lgd_models.quality.change.comparison import Comparison
from lgd_models.quality.change.counts import Subject, Tally
from lgd_models.quality.change.history import Measure, Memory, PastNight
from lgd_models.quality.change.kinds import KINDS
from lgd_models.quality.incidents import Incident, Level, gravity

MATERIAL = 0.01
"""The share of the book's EAD from which a change alerts."""
FEWEST_OBLIGORS, MANY_OBLIGORS = 5, 20
"""A gate closes on no fewer than the first, and on as many as the second whatever their EAD."""
DEFAULT_MAX_CHANGE = 0.25
FALLS_PER_DAY, LONG_WEEKEND = 0.0015, 4
MARGIN, LEAST_ALLOWED = 1.5, 0.002
"""What a home's history shows is allowed with this margin, and never less than the least."""
CREEP_IN_A_MONTH, CREEP_IN_A_NIGHT = 0.1, (0.002, 0.05)
CREEP_OUT_OF_TURN = 0.009
"""A rise in the middle of a month, in a home whose values are known to rest then."""

Story = tuple[str, str | None, str]


def story_of(subject: Subject) -> Story:
    story = KINDS[subject.kind].story
    return subject.feed, subject.column, f"{subject.kind} {subject.detail}" if story == "own" else story


def looseness(max_change: float) -> float:
    """How many times wider the gates are than by default. It goes by odds, so that at 1 none can close."""
    if max_change >= 1:
        return math.inf
    return max_change / (1 - max_change) / (DEFAULT_MAX_CHANGE / (1 - DEFAULT_MAX_CHANGE))


@dataclass(frozen=True)
class Judge:
    found: Comparison
    memory: Memory
    max_change: float
    advisory: Collection[tuple[str, str]]
    """The feeds' columns that never close a gate."""
    is_previous: bool
    """Whether the other night is the one before, from which a file can repeat or a value creep."""

    def incidents(self) -> list[tuple[Story, Incident]]:
        stories: dict[Story, list[tuple[Subject, Incident]]] = defaultdict(list)
        order = list(KINDS)
        for subject in sorted(
            self.found.tallies, key=lambda s: (order.index(s.kind), s.source is None, s.name)
        ):
            tally = self.found.tallies[subject]
            if tally.rows and (level := self._level(subject, tally)):
                stories[story_of(subject)].append((subject, self._incident(subject, tally, level)))
        return [(story, each) for story, told in stories.items() for each in _best_told(told)]

    def as_past_night(self) -> PastNight:
        measures = {
            subject.name: Measure(
                round(_drift(tally) if subject.kind == "values_creep" else _extent(subject, tally), 6),
                round(self._stake(subject, tally), 6),
                self._level(subject, tally) == "gate",
            )
            for subject, tally in self.found.tallies.items()
            # The names of files and rates do not come again, and one row of a small group teaches nothing.
            if tally.rows > bool(subject.group) and subject.kind not in ("file_left", "rate_jumped")
        }
        repeated = {_source_name(*source): again for source, again in self.found.repeated().items()}
        return replace(self._tonight, measures=measures, repeated=repeated)

    @property
    def _tonight(self) -> PastNight:
        return PastNight(self.found.now.as_of, self.found.days)

    def _share(self, ead: float) -> float:
        return min(ead / self.found.book_ead, 1.0) if self.found.book_ead else 0.0

    def _stake(self, subject: Subject, tally: Tally) -> float:
        """The share of EAD by which a change alerts even on few rows."""
        kind = KINDS[subject.kind]
        if kind.suspect == "always":
            return self._share(tally.ead)
        falls = {"one": tally.fell, "many": tally.fell_of_many, "none": 0.0}[kind.falls]
        return self._share(falls) if kind.counted(tally) else 0.0

    def _level(self, subject: Subject, tally: Tally) -> Level | None:
        if subject.kind == "file_repeated":
            return self._repetition(subject, tally)
        if subject.kind == "values_creep":
            return self._creep(subject, tally)
        if subject.kind == "segment_left" and not self._stands_out(subject, tally):
            return None
        kind, days = KINDS[subject.kind], self.found.days
        usual, new_home = self.memory.usual(subject.name, self._tonight), kind.allowed(days)
        learned = min(MARGIN * usual.extent, (1 + usual.extent) / 2)
        # A code or a segment is one of many, some of which always stand out by chance.
        tighter = usual.settled and not subject.group
        allowed = min(max(learned, min(LEAST_ALLOWED * days, new_home) if tighter else new_home), 1.0)
        heavy = subject.kind == "rows_left" and self._share(tally.ead_of_many) > 3 * max(allowed, new_home)
        unusual = kind.suspect != "never" and _is_unusual(kind.counted(tally), tally, allowed)
        if (unusual or heavy) and self._closes(subject, tally, max(allowed, new_home)):
            return "gate"
        if kind.suspect == "if_lgds_move":
            unusual, weight = unusual and self._share(tally.moved) > MATERIAL / 2, tally.moved
        else:
            unusual, weight = unusual or heavy, tally.ead
        ordinary = 0.0 if kind.suspect == "always" else FALLS_PER_DAY * max(days - LONG_WEEKEND, 0)
        stake = self._stake(subject, tally) > max(MATERIAL + ordinary, MARGIN * usual.stake)
        if stake or (unusual and self._share(weight) > MATERIAL):
            return "alert"
        noted = unusual or kind.suspect == "always" or (kind.notes_a_fall and tally.fell > 0)
        return "finding" if noted and not kind.only_alerts else None

    def _stands_out(self, subject: Subject, tally: Tally) -> bool:
        """When the whole feed is short, so is every segment."""
        whole = self.found.tallies[Subject("rows_left", subject.feed, source=subject.source)]
        return tally.rows / tally.among > 2 * whole.rows / whole.among

    def _closes(self, subject: Subject, tally: Tally, allowed: float) -> bool:
        limit, wider = KINDS[subject.kind].gate, looseness(self.max_change)
        if limit is None or wider == math.inf or (subject.feed, subject.column) in self.advisory:
            return False
        limit = limit * wider / (1 - limit + limit * wider)
        extent = _extent(subject, tally)
        if subject.kind == "rows_left" and subject.feed == "exposures":
            extent = max(
                extent, self._share(tally.ead_of_many) * KINDS[subject.kind].counted(tally) / tally.rows
            )
        weighty = self._share(tally.ead) > MATERIAL * wider or tally.obligors >= MANY_OBLIGORS * wider
        return extent > allowed + (1 - allowed) * limit and tally.obligors >= FEWEST_OBLIGORS and weighty

    def _repetition(self, subject: Subject, tally: Tally) -> Level | None:
        """Weekends and quiet feeds repeat too, so only the home's history can make it alert."""
        if not self.is_previous or subject.source:
            return None
        seen = self.memory.repeats(_source_name(subject.feed, subject.detail), self.found.now.as_of)
        normally_changes = len(seen) >= 2 and sum(seen) <= len(seen) / 5
        if normally_changes and not any(seen) and self._share(tally.ead) > MATERIAL:
            return "alert"
        return "finding" if normally_changes or subject.feed == "exposures" else None

    def _creep(self, subject: Subject, tally: Tally) -> Level | None:
        """Rises that are each too small to notice, or that have become the home's habit."""
        least, most = CREEP_IN_A_NIGHT
        if not self.is_previous or _drift(tally) < least:
            return None
        drifts = [*self.memory.last_month(subject.name, self.found.now.as_of), _drift(tally)]
        usual = self.memory.usual(subject.name, self._tonight)
        out_of_turn = usual.settled and not self._tonight.turns_the_month
        out_of_turn &= _drift(tally) > max(CREEP_OUT_OF_TURN, 3 * usual.extent)
        if not out_of_turn and sum(min(drift, most) for drift in drifts) <= CREEP_IN_A_MONTH:
            return None
        return "alert" if self._share(tally.ead) > MATERIAL else "finding"

    def _incident(self, subject: Subject, tally: Tally, level: Level) -> Incident:
        kind, repeated = KINDS[subject.kind], subject.kind == "file_repeated"
        source = (subject.detail or None) if repeated else subject.source
        place = [subject.feed, source and f"source {source}", subject.column and f"column {subject.column}"]
        what = kind.what.format(
            rows=f"{tally.rows:,} row{'s' * (tally.rows != 1)}",
            count=f"{tally.rows:,}",
            among=f"{tally.among:,}",
            against=f"{tally.against:,}",
            since=self.found.before.title,
            group=subject.group,
            detail=subject.detail,
        )
        examples = [] if repeated else tally.examples
        # A row that is gone has no number tonight, and a rate or a score is not a row of its exposure.
        in_the_feed = kind.story in ("column", "arrived") or subject.kind == "item_split"
        return Incident(
            rule=subject.kind,
            feed=subject.feed,
            column=subject.column,
            source=source,
            level=level,
            what=f"{', '.join(filter(None, place))}: {what}",
            cause=kind.cause,
            rows=tally.rows,
            ead=min(tally.ead, self.found.book_ead),
            share=self._share(tally.ead),
            fell=self._share(tally.fell) if self.found.before.method == self.found.now.method else None,
            examples=[example.text for example in examples],
            key=examples[0].key if examples and subject.feed != "fx_rates" else None,
            row=examples[0].row if len(examples) == 1 and in_the_feed else None,
        )


def _source_name(feed: str, source: str | None) -> str:
    return f"{feed}|{source or ''}"


def _extent(subject: Subject, tally: Tally) -> float:
    return KINDS[subject.kind].counted(tally) / max(tally.among, 1)


def _drift(tally: Tally) -> float:
    return tally.drift / max(tally.among, 1)


def _is_unusual(counted: float, tally: Tally, allowed: float) -> bool:
    """Over three standard deviations more than allowed, where one obligor's rows count as one event."""
    together, expected = tally.rows / tally.obligors, tally.among * allowed
    return counted > expected + 3 * math.sqrt(expected * (1 - allowed) * together) + together


def _best_told(told: Iterable[tuple[Subject, Incident]]) -> Iterator[Incident]:
    """The gravest account of one story, in the words of the most telling one that covers most of it."""
    accounts = [(subject, each) for subject, each in told]
    gravest = max((each for _, each in accounts), key=lambda each: (gravity(each.level), each.ead or 0))
    best = next(each for _, each in accounts if (each.ead or 0) >= 0.6 * (gravest.ead or 0))
    yield replace(best, level=gravest.level)
    if gravest.level == "gate":
        return
    # One wild value is news of its own, even among many milder ones.
    apart = (
        each for subject, each in accounts if KINDS[subject.kind].suspect == "always" and not subject.source
    )
    yield from (each for each in apart if each.rule != best.rule and 2 * (each.rows or 0) < (best.rows or 0))
