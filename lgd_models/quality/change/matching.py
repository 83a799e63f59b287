"""Which of tonight's rows is which of the other night's, and what each exposure has at stake."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import FEEDS
from lgd_models.feeds.columns.cells import mask
from lgd_models.quality.change.pieces import USABLE, FeedRows, Piece
from lgd_models.values import Floats, Ints, Mask

NOTICEABLE = 1e-4
"""A smaller move of an LGD is what a day's repayment does to a secured loan."""


@dataclass(frozen=True)
class Stakes:
    """For the exposures of both nights: first tonight's, and then those that have left."""

    ids: pa.Array
    obligors: pa.Array
    ead: Floats
    lgd_move: Floats
    fell: Mask
    moved: Mask
    """The LGD moved either way, or an ELBE came or went."""
    sound: Mask
    """On both nights, and usable on both."""


@dataclass(frozen=True)
class Match:
    """One feed's rows on both nights, whose `owner` is a position in the stakes."""

    before: FeedRows
    now: FeedRows
    was: Ints
    """For each of tonight's rows, its position on the other night, or -1."""
    renamed: Mask
    """Tonight's rows that were found under another identifier."""

    @property
    def feed(self) -> str:
        return self.now.feed

    @property
    def gone(self) -> Mask:
        """Those of the other night's rows that are not there tonight."""
        gone = np.ones(len(self.before) + 1, dtype=bool)
        gone[self.was] = False
        return gone[:-1]

    def earlier(self, values: Floats) -> Floats:
        """The other night's values, in the order of tonight's rows."""
        return np.append(values, np.nan)[self.was]


def match_exposures(before: Piece, now: Piece, *, same_method: bool) -> tuple[Match, Stakes]:
    """Under another method it is not known what moved an LGD, so any change may have lowered it."""
    then, tonight = before.exposures, now.exposures
    was = _positions(tonight.columns["exposure_id"], then.columns["exposure_id"])
    match = Match(then, tonight, was, np.zeros(len(tonight), dtype=bool))
    left, stays = np.flatnonzero(match.gone), was >= 0
    owner = np.empty(len(then), dtype=np.int32)
    owner[was[stays]], owner[left] = np.flatnonzero(stays), len(tonight) + np.arange(len(left))

    def with_left(values: Mask) -> Mask:
        return np.append(values, np.zeros(len(left), dtype=bool))

    def named(name: str) -> pa.Array:
        own = [rows.columns.get(name, pa.nulls(len(rows), pa.string())) for rows in (tonight, then)]
        return pa.concat_arrays([own[0], own[1].take(left)])

    ead, earlier_ead = tonight.numbers("ead"), then.at_rates("ead", tonight.rates)
    last = match.earlier(earlier_ead)
    # Where the EAD itself is what went wrong, the last one says better what is at stake.
    ead = np.where(np.isnan(ead) | (ead < 0.75 * last), last, ead)
    move = np.nan_to_num(now.scores.numbers("lgd_final") - match.earlier(before.scores.numbers("lgd_final")))
    elbe_turned = np.isnan(now.scores.numbers("elbe")) != np.isnan(
        match.earlier(before.scores.numbers("elbe"))
    )
    usable = mask(tonight.columns[USABLE]) & np.append(mask(then.columns[USABLE]), False)[was]
    stakes = Stakes(
        ids=named("exposure_id"),
        obligors=named("obligor_id"),
        ead=np.nan_to_num(np.append(ead, earlier_ead[left])),
        lgd_move=np.append(move, np.zeros(len(left))),
        fell=with_left(move < -NOTICEABLE if same_method else stays),
        moved=with_left(stays & ((np.abs(move) > NOTICEABLE) | elbe_turned) if same_method else stays),
        sound=with_left(usable),
    )
    return replace(match, before=replace(then, owner=owner)), stakes


def match_linked(before: FeedRows, now: FeedRows, exposures: Match) -> Match:
    """Within an exposure: by identifier, then by identifier in any case or padding, then by amount."""
    before = replace(before, owner=exposures.before.owner[before.owner])
    renamed = np.zeros(len(now), dtype=bool)
    if before.keys is None or now.keys is None:
        return Match(before, now, _positions(pa.array(now.owner), pa.array(before.owner)), renamed)
    # This settles all but the links of shared items, and the rows that are new.
    was = _positions(now.keys, before.keys)
    was[np.append(before.owner, -1)[was] != now.owner] = -1
    match = Match(before, now, was, renamed)
    for likeness in (_identifier, _loose_identifier, _amount):
        found = _pair_off(match, likeness)
        renamed[found] = likeness is not _identifier
    return match


def amounts(rows: FeedRows) -> Floats:
    """Each row's main amount, as read."""
    return np.round(rows.as_read(str(FEEDS[rows.feed].total)), 3)


def _positions(values: pa.Array, among: pa.Array) -> Ints:
    return np.array(pc.index_in(values, value_set=among).fill_null(-1))


def _identifier(rows: FeedRows, some: Ints) -> pa.Array:
    return rows.columns[FEEDS[rows.feed].key].take(some)


def _loose_identifier(rows: FeedRows, some: Ints) -> pa.Array:
    return pc.utf8_ltrim(pc.utf8_lower(_identifier(rows, some)), "0")


def _amount(rows: FeedRows, some: Ints) -> pa.Array:
    return pa.array(amounts(rows)[some])


def _pair_off(match: Match, likeness: Callable[[FeedRows, Ints], pa.Array]) -> Ints:
    """Pairs rows of one exposure that are still alone and look alike. Returns tonight's."""
    then, now = np.flatnonzero(match.gone), np.flatnonzero(match.was < 0)
    if not len(then) or not len(now):
        return now[:0]
    looks = pa.concat_arrays([likeness(match.before, then), likeness(match.now, now)]).dictionary_encode()
    owners = np.append(match.before.owner[then], match.now.owner[now]).astype(np.int64)
    keys = pd.Series(owners << 32 | looks.indices.fill_null(0).to_numpy())
    sides = keys[: len(then)], keys[len(then) :]
    once = [~side.duplicated().to_numpy() for side in sides]
    found = pd.Index(sides[0][once[0]]).get_indexer(pd.Index(sides[1][once[1]]))
    paired: Ints = now[once[1]][found >= 0]
    match.was[paired] = then[once[0]][found[found >= 0]]
    return paired
