"""Counts each kind of change in the pieces of a shard: its rows, its EAD, and its largest examples."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.quality.change.counts import (
    A_FEW,
    EXAMPLES,
    GROUPS,
    NOTABLE,
    SURELY_MANY,
    Example,
    ShardChanges,
    Subject,
    Tally,
)
from lgd_models.quality.change.matching import Stakes
from lgd_models.quality.change.pieces import ROW, FeedRows
from lgd_models.values import Floats, Ints, Mask

_LISTED = ["ead", "key", "row", "exposure", "position"]
_ORDER = [("ead", "descending"), ("key", "ascending"), ("row", "ascending")]


class TallySheet:
    """Every subject is counted for the whole feed and, where it has several, for each source.

    A group is tallied where it comes near to standing out, or is `wanted`. Others are only counted.
    """

    def __init__(self, wanted: Collection[Subject] = ()) -> None:
        self._tallies: dict[Subject, Tally] = defaultdict(Tally)
        self._sizes, self._hits, self._wanted = Counter[Subject](), Counter[tuple[Subject, str]](), wanted

    def changes(self) -> ShardChanges:
        # A group that was tallied in only some of the pieces counts as passed over.
        hits = {subject: rows for (subject, _), rows in self._hits.items()}
        return ShardChanges.model_construct(
            tallies=[
                each for each in self._tallies.items() if each[1].rows == hits.get(each[0], each[1].rows)
            ],
            sizes=list(self._sizes.items()),
            hits=[(*key, rows) for key, rows in self._hits.items()],
        )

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
        family: str = "",
    ) -> None:
        """Counts apart each group, with each detail. `family` is what divides the rows into these groups."""
        (group, names), (detail, outcomes) = groups, details or (np.zeros(len(rows), np.int8), [""])
        for source, own in _scopes(rows):
            within = among & (group >= 0) if own is None else among & (group >= 0) & own
            sizes = np.bincount(group[within], minlength=len(names))
            for place in np.flatnonzero(sizes).tolist():
                self._sizes[replace(subject, group=names[place], source=source)] += int(sizes[place])
            hit = np.flatnonzero(marked & within)
            pairs = group[hit].astype(np.int64) * len(outcomes) + detail[hit]
            distinct, counts = np.unique(pairs, return_counts=True)
            near = np.flatnonzero(counts > NOTABLE / 4 * sizes[distinct // len(outcomes)])
            tallied = set(near[np.argsort(-counts[near])[: 4 * GROUPS]].tolist())
            for place, pair in enumerate(distinct.tolist()):
                name, outcome = names[pair // len(outcomes)], outcomes[pair % len(outcomes)]
                own_subject = replace(subject, group=name, detail=outcome, source=source)
                self._hits[own_subject, family] += int(counts[place])
                if place in tallied or own_subject in self._wanted:
                    _add(self._tallies[own_subject], rows, stakes, hit[pairs == pair], note)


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
    named = stakes.obligors.take(exposures[: SURELY_MANY + 1])
    more = Tally(
        rows=len(positions),
        exposures=len(exposures),
        named=set(named.drop_null().to_pylist()) if len(exposures) <= SURELY_MANY else set(),
        unnamed=named.null_count,
        ead=float(ead.sum()),
        fell=float(falls.sum()),
        moved=float(ead[stakes.moved[exposures]].sum()),
        largest_eads=ead[_largest(ead, A_FEW)][:A_FEW].tolist(),
        largest_falls=falls[_largest(falls, A_FEW)][:A_FEW].tolist(),
        examples=_examples(rows, stakes, positions[_largest(stakes.ead[owners], EXAMPLES)], note),
    )
    tally.add(more)


def _examples(rows: FeedRows, stakes: Stakes, positions: Ints, note: Callable[[int], str]) -> list[Example]:
    owners = rows.owner[positions]
    exposures = stakes.ids.take(owners)
    keys = exposures if rows.keys is None else rows.keys.take(positions)
    some = pa.table(
        [stakes.ead[owners], keys, rows.columns[ROW].take(positions), exposures, positions], _LISTED
    )
    if len(some) > EXAMPLES:
        some = some.take(pc.select_k_unstable(some, EXAMPLES, _ORDER))
    examples = []
    for ead, key, row, exposure, position in zip(*some.to_pydict().values(), strict=True):
        name, said = key if key == exposure else f"{key} of {exposure}", note(position)
        examples.append(Example(ead, key, f"{name} ({said})" if said else name, row))
    return examples


def _largest(values: Floats, count: int) -> Ints:
    """The positions of so many of the largest, and then of all that are as large as the last of them."""
    if len(values) <= count:
        return np.arange(len(values))
    least = np.partition(values, -count)[-count]
    return np.append(np.flatnonzero(values > least), np.flatnonzero(values == least))
