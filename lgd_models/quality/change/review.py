"""All that the gates make of a night. The audit and lgd check both come here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from lgd_models.config.quality import QualitySettings
from lgd_models.quality import gates
from lgd_models.quality.change.columns import ColumnsRead, advisory
from lgd_models.quality.change.comparison import Comparison, compare
from lgd_models.quality.change.history import Memory
from lgd_models.quality.change.judgement import Judge, Story, story_of
from lgd_models.quality.change.night import Night
from lgd_models.quality.change.rows import statuses
from lgd_models.quality.change.stories import told_once
from lgd_models.quality.incidents import Incident, gravity
from lgd_models.quality.totals import bad_of_all
from lgd_models.scoring.book import Scorer

KEPT_STATUSES = 1_000
_EVERYDAY_MOVES = ("values_creep", "values_rose", "values_fell", "values_scattered")


@dataclass(frozen=True)
class Witnesses:
    """The published nights that tonight is held against."""

    previous: Night | None = None
    other: Night | None = None
    """The run that a restatement replaces or, for a backfill, the next date."""
    before_previous: Callable[[], Night | None] = lambda: None
    """Asked for only if a gate closes, to see whether tonight undoes a fault of the previous date."""


@dataclass(frozen=True)
class Review:
    incidents: list[Incident]
    memory: Memory = field(default_factory=Memory)


def review(
    tonight: Night,
    witnesses: Witnesses,
    versions: Sequence[Scorer],
    settings: QualitySettings,
    bad_rows: Mapping[str, int],
) -> Review:
    hearing = _Hearing(tonight, witnesses, versions, settings)
    known = hearing.comparisons[0].last_known_ead if hearing.comparisons else {}
    rows = bad_of_all(tonight.totals, bad_rows, {name: each.rows for name, each in tonight.extracts.items()})
    closed = list(gates.bad_share(tonight.totals, rows, settings, unread_ead=sum(known.values())))
    if not any(gate.feed == "exposures" for gate in closed):
        for source, totals in hearing.sources.items():
            closed += gates.bad_share_of_source(source, totals, settings)
    closed += hearing.closed_totals()
    incidents = told_once(hearing.changes(), closed)
    return Review([*hearing.currency_changes(), *incidents], hearing.memory(known))


class _Hearing:
    def __init__(
        self, tonight: Night, witnesses: Witnesses, versions: Sequence[Scorer], settings: QualitySettings
    ) -> None:
        self._tonight, self._witnesses, self._settings = tonight, witnesses, settings
        self._read = ColumnsRead.by(versions)
        constants = {
            feed: [name for name, origin in extract.columns.items() if origin.constant is not None]
            for feed, extract in tonight.extracts.items()
        }
        self._advisory = advisory(versions, constants)
        self._nights = [night for night in (witnesses.previous, witnesses.other) if night]
        self._history = self._nights[0].memory if self._nights else Memory()
        self.sources = tonight.by_source
        self.comparisons = [
            compare(night, tonight, self._read) for night in self._nights if self._is_open(night)
        ]
        self._second_opinions: list[Comparison] | None = None

    def currency_changes(self) -> Iterator[Incident]:
        now = self._tonight.reporting_currency
        for night in [night for night in self._nights if night.reporting_currency != now][:1]:
            yield Incident(
                rule="reporting_currency",
                level="gate" if self._settings.max_change < 1 else "alert",
                value=now,
                what=f"The reporting currency went from {night.reporting_currency} on {night.title} "
                f"to {now}. "
                "Every published amount changes its unit, and the two dates cannot be compared.",
                cause="Check reporting_currency in lgd.toml, and that the exchange rates are quoted in it.",
            )

    def changes(self) -> list[Incident]:
        """Of a change that two witnesses show, the graver account."""
        told: dict[tuple[Story, str], Incident] = {}
        for found in self.comparisons:
            earlier = {story for story, _ in told}
            for story, incident in self._judge(found).incidents():
                if incident.level == "gate" and (agrees := self._agreeing(found, story, incident)):
                    incident = _opened(incident, agrees, found.before)
                rivals = [key for key in told if key[0] == story and story in earlier]
                if all(gravity(incident.level) > gravity(told[key].level) for key in rivals):
                    told = {key: each for key, each in told.items() if key not in rivals}
                    told[story, incident.rule] = incident
        return list(told.values())

    def closed_totals(self) -> list[Incident]:
        previous = self._witnesses.previous
        closed: list[Incident] = []
        for night in filter(self._has_the_currency, self._nights):
            for gate in self._totals_against(night):
                if not any(
                    (each.rule, each.column, each.source) == (gate.rule, gate.column, gate.source)
                    for each in closed
                ):
                    closed.append(self._unless_overruled(gate, night))
        usual = previous.totals if previous else {}
        return [*closed, *gates.typical_amounts(self._tonight.totals, usual)]

    def memory(self, last_known_ead: dict[str, float]) -> Memory:
        nights = self._history.nights
        for found in self.comparisons:
            if found.before is self._witnesses.previous:
                nights = self._history.nights_with(self._judge(found).as_past_night())
        nights = [past for past in nights if past.as_of <= self._tonight.as_of]
        seen = [
            *sorted(statuses(self._tonight)),
            *(s for night in self._nights for s in sorted(statuses(night))),
        ]
        return Memory(nights, list(dict.fromkeys(seen))[:KEPT_STATUSES], last_known_ead)

    def _has_the_currency(self, night: Night) -> bool:
        return night.reporting_currency == self._tonight.reporting_currency

    def _is_open(self, night: Night) -> bool:
        return self._has_the_currency(night) and night.has_files

    def _judge(self, found: Comparison) -> Judge:
        is_previous = found.before is self._witnesses.previous
        return Judge(found, self._history, self._settings.max_change, self._advisory, is_previous)

    def _others(self, night: Night) -> list[Comparison]:
        """The comparisons that can show that `night`, and not tonight, is the odd one."""
        if self._second_opinions is None:
            earlier = self._witnesses.before_previous() if len(self._nights) == 1 else None
            usable = [earlier] if earlier and self._is_open(earlier) else []
            self._second_opinions = [compare(each, self._tonight, self._read) for each in usable]
        return [found for found in (*self.comparisons, *self._second_opinions) if found.before is not night]

    def _agreeing(self, found: Comparison, story: Story, incident: Incident) -> Night | None:
        for other in self._others(found.before):
            same = [
                tally
                for subject, tally in other.tallies.items()
                if story_of(subject) == story and subject.kind not in _EVERYDAY_MOVES
            ]
            if any(tally.among for tally in same) and all(
                2 * tally.ead < (incident.ead or 0) for tally in same
            ):
                return other.before
        return None

    def _totals_against(self, night: Night) -> list[Incident]:
        found = next((each for each in self._known() if each.before is night), None)
        expected, totals = found.expected if found else {}, self._tonight.totals
        closed = [
            *gates.change(totals, night.totals, night.title, self._settings, expected.get(None)),
            *gates.scale(totals, night.totals),
        ]
        if self.sources and found and not any(gate.feed == "exposures" for gate in closed):
            for source, before in night.by_source.items():
                if source in self.sources and before["exposures"] >= gates.MIN_ROWS:
                    moved = gates.change(
                        self.sources[source], before, night.title, self._settings, expected.get(source)
                    )
                    closed += [
                        replace(gate, source=source, what=f"Source {source}: {gate.what}") for gate in moved
                    ]
        return closed

    def _known(self) -> list[Comparison]:
        return [*self.comparisons, *(self._second_opinions or ())]

    def _unless_overruled(self, gate: Incident, night: Night) -> Incident:
        """Against the previous date only a total that comes back up passes, as after a short night."""
        name = str(gate.column)
        if (
            night is self._witnesses.previous
            and gate.source is None
            and self._tonight.totals[name] < night.totals[name]
        ):
            return gate
        for other in self._others(night):
            # A restated or backfilled date that is far from the previous one has been accepted, or must be.
            if night is self._witnesses.previous and other.before is self._witnesses.other:
                continue
            if not any(each.column == gate.column for each in self._totals_against(other.before)):
                return _opened(gate, other.before, night)
        return gate


def _opened(incident: Incident, agrees: Night, differs: Night) -> Incident:
    cause = f"In this tonight agrees with {agrees.title}, so it is {differs.title} that may be wrong."
    return replace(incident, level="alert", cause=cause)
