"""Counts each kind of change over all the pieces of a book: its rows, its EAD, and its largest examples."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from lgd_models.quality.change.matching import Stakes
from lgd_models.quality.change.pieces import ROW, FeedRows
from lgd_models.values import Floats, Ints, Mask

EXAMPLES = 5
A_FEW = 3
_SURELY_MANY = 1_000
_GROUPS, _NOTABLE = 10, 0.2


@dataclass(frozen=True)
class Subject:
    """What a tally counts. `group` is a code or a segment, and `detail` what became of it."""

    kind: str
    feed: str
    column: str | None = None
    group: str = ""
    detail: str = ""
    source: str | None = None

    @property
    def name(self) -> str:
        return "|".join(part or "" for part in vars(self).values())


@dataclass(frozen=True)
class Example:
    ead: float
    key: str
    text: str
    row: int


@dataclass
class Tally:
    among: int = 0
    """The rows that it could have happened to."""
    rows: int = 0
    against: int = 0
    """Rows that went the other way, where that speaks for an ordinary cause."""
    obligors: int = 0
    ead: float = 0.0
    fell: float = 0.0
    """The EAD of the exposures whose LGD fell, and below of those whose LGD moved at all."""
    moved: float = 0.0
    largest_eads: list[float] = field(default_factory=list)
    largest_falls: list[float] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list)
    drift: float = 0.0
    """The moves of all the rows, added up."""

    @property
    def ead_of_many(self) -> float:
        """Without the few largest exposures, to which anything may happen on any day."""
        return self.ead - sum(self.largest_eads)

    @property
    def fell_of_many(self) -> float:
        return self.fell - sum(self.largest_falls)


class TallySheet:
    """Every subject is counted for the whole feed and, where it has several, for each source."""

    def __init__(self) -> None:
        self._tallies: dict[Subject, Tally] = defaultdict(Tally)
        self._sizes: dict[Subject, int] = defaultdict(int)

    def tallies(self) -> dict[Subject, Tally]:
        return {
            subject: replace(tally, among=self._sizes[replace(subject, detail="")])
            if subject.group
            else tally
            for subject, tally in self._tallies.items()
        }

    def count(
        self,
        subject: Subject,
        rows: FeedRows,
        stakes: Stakes,
        marked: Mask,
        among: Mask,
        note: Callable[[int], str] = lambda _: "",
        against: Mask | Mapping[str | None, float] | None = None,
    ) -> None:
        """`note` words what happened to the row at a position. `against` is rows, or counts by source."""
        for source, own in _scopes(rows):
            tally, within = (
                self._tallies[replace(subject, source=source)],
                among if own is None else among & own,
            )
            tally.among += int(np.count_nonzero(within))
            if isinstance(against, Mapping):
                tally.against += int(against.get(source, 0))
            elif against is not None:
                tally.against += int(np.count_nonzero(against & within))
            _add(tally, rows, stakes, np.flatnonzero(marked & within), note)

    def add_drift(self, subject: Subject, moves: Floats) -> None:
        """One wild value is no drift."""
        self._tallies[subject].drift += float(np.clip(moves, -0.25, 0.25).sum())

    def count_groups(
        self,
        subject: Subject,
        rows: FeedRows,
        stakes: Stakes,
        marked: Mask,
        among: Mask,
        groups: tuple[Ints, list[str]],
        details: tuple[Ints, list[str]] | None = None,
        note: Callable[[int], str] = lambda _: "",
    ) -> None:
        """Counts apart each group, with each detail, of which a notable part is marked."""
        (group, names), (detail, outcomes) = groups, details or (np.zeros(len(rows), np.int8), [""])
        for source, own in _scopes(rows):
            within = among & (group >= 0) if own is None else among & (group >= 0) & own
            sizes = np.bincount(group[within], minlength=len(names))
            for place in np.flatnonzero(sizes):
                self._sizes[replace(subject, group=names[place], source=source)] += int(sizes[place])
            hit = np.flatnonzero(marked & within)
            pairs = group[hit].astype(np.int64) * len(outcomes) + detail[hit]
            distinct, counts = np.unique(pairs, return_counts=True)
            notable = counts > _NOTABLE * sizes[distinct // len(outcomes)]
            for pair in distinct[notable][np.argsort(-counts[notable], kind="stable")[:_GROUPS]]:
                name, outcome = names[pair // len(outcomes)], outcomes[pair % len(outcomes)]
                tally = self._tallies[replace(subject, group=name, detail=outcome, source=source)]
                _add(tally, rows, stakes, hit[pairs == pair], note)


def by_source(rows: FeedRows, values: Mask | Floats) -> dict[str | None, float]:
    """The sum over the whole feed, under None, and over each source."""
    return {name: float(np.nansum(values if own is None else values[own])) for name, own in _scopes(rows)}


def _scopes(rows: FeedRows) -> list[tuple[str | None, Mask | None]]:
    return [(None, None), *(rows.sources.items() if len(rows.sources) > 1 else ())]


def _add(tally: Tally, rows: FeedRows, stakes: Stakes, positions: Ints, note: Callable[[int], str]) -> None:
    if not len(positions):
        return
    # An exposure's rows lie together.
    owners = rows.owner[positions]
    first = np.append(True, owners[1:] != owners[:-1])
    exposures = owners[first]
    ead = stakes.ead[exposures]
    falls = ead[stakes.fell[exposures]]
    tally.rows += len(positions)
    tally.obligors += _obligors(stakes, exposures)
    tally.ead += float(ead.sum())
    tally.fell += float(falls.sum())
    tally.moved += float(ead[stakes.moved[exposures]].sum())
    for kept, more in ((tally.largest_eads, ead), (tally.largest_falls, falls)):
        kept[:] = sorted([*kept, *more[_largest(more, A_FEW)].tolist()], reverse=True)[:A_FEW]
    for position in positions[_largest(stakes.ead[owners], EXAMPLES)].tolist():
        owner = int(rows.owner[position])
        exposure = stakes.ids[owner].as_py()
        key = exposure if rows.keys is None else rows.keys[position].as_py()
        name, said = key if key == exposure else f"{key} of {exposure}", note(position)
        text = f"{name} ({said})" if said else name
        tally.examples.append(
            Example(float(stakes.ead[owner]), key, text, rows.columns[ROW][position].as_py())
        )
    tally.examples = sorted(tally.examples, key=lambda each: (-each.ead, each.key))[:EXAMPLES]


def _largest(values: Floats, count: int) -> Ints:
    return np.arange(len(values)) if len(values) <= count else np.argpartition(-values, count)[:count]


def _obligors(stakes: Stakes, exposures: Ints) -> int:
    """One obligor's facilities are repaid, default and are rated together. One with no name counts alone."""
    if len(exposures) > _SURELY_MANY:
        return len(exposures)
    named = stakes.obligors.take(exposures)
    return int(pc.count_distinct(named).as_py() + named.null_count)
