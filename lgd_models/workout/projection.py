"""What a workout that is still open at some age goes on to recover.

It is a life table. In each week, the workouts that were open and observed show which share of their
unrecovered EAD came back, and which share was carried into the next week. Open workouts count for the
weeks that they have completed, so the table does not lean towards the quick ones that have closed.
Each group of workouts has its own, and borrows a wider group's for the weeks that too few have reached.
Weeks, because an open workout is given all of its current step again, which over a month would flatter it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lgd_models.values import Floats, Ints, Mask

MIN_WORKOUTS_AT_RISK = 10
MIN_AT_RISK_IN_GROUP = 5
MATERIAL_UNSEEN = 0.05
"""A figure is called uncertain where more of its EAD than this lies beyond the table."""
PARTS = 47
"""The jackknife leaves out each of so many parts of the obligors in turn."""


@dataclass(frozen=True)
class Histories:
    """The first four have an entry for each workout, and the others one for each flow."""

    age: Ints
    """In whole weeks, at the resolution or the as-of date."""
    closed: Mask
    observed: Mask
    """Whether its flows are known, so that it can enter the table."""
    obligor: Ints
    workout: Ints
    week: Ints
    """Since the default: 0 is the first."""
    recovered: Floats
    """The net present value, as a share of the EAD."""


@dataclass(frozen=True)
class Projection:
    """Every array but `errors` has an entry for each workout."""

    so_far: Floats
    """The LGD if nothing more came in."""
    at_stake: Floats
    """The part of that which may still be recovered: 0 once a workout has closed."""
    share: Floats
    """The share of `at_stake` that is expected back."""
    unseen_share: Floats
    """The share of `at_stake` that stays open into ages which the workout's own group has not shown."""
    beyond_share: Floats
    """The share that stays open into ages which no group has shown. It is projected as lost."""
    part: Ints
    entry: Ints
    """The workout's row of `errors`."""
    errors: Floats
    """How far each share moves when each part of the obligors is left out of the table."""

    @property
    def lgd(self) -> Floats:
        """The realised LGD of a closed workout, and the projection of an open one."""
        return self.so_far - self.at_stake * self.share

    def unseen(self, positions: Ints) -> float:
        """How much of these workouts' mean LGD the table of their own group says nothing about."""
        return float((self.at_stake * self.unseen_share)[positions].mean())

    def beyond(self, positions: Ints) -> float:
        """How much of their mean LGD is there only because the table ends."""
        return float((self.at_stake * self.beyond_share)[positions].mean())

    def error(self, positions: Ints, values: Floats) -> float:
        """What the table's own error adds, in quadrature, to the standard error of the mean of `values`.

        Each value moves with the LGD of the workout at its position. Those workouts are in the table too.
        """
        at_stake = np.bincount(self.entry[positions], self.at_stake[positions], minlength=len(self.errors))
        by_table = -(at_stake @ self.errors) / len(values)
        by_sample = -np.bincount(self.part[positions], values - values.mean(), minlength=PARTS) / len(values)
        return float(np.sqrt(max((PARTS - 1) * ((by_table + by_sample).var() - by_sample.var()), 0)))


def project(
    histories: Histories, so_far: Floats, at_stake: Floats, groups: Sequence[Ints] = ()
) -> Projection:
    """Each of `groups` has a code for each workout, and divides the groups before it further."""
    codes = np.column_stack([np.zeros(len(so_far), dtype=np.intp), *groups])
    cells, cell = np.unique(codes, axis=0, return_inverse=True)
    levels = [
        np.unique(cells[:, : depth + 1], axis=0, return_inverse=True)[1] for depth in range(codes.shape[1])
    ]
    part = histories.obligor % PARTS
    weeks = _weekly_rates(histories, cell * PARTS + part, levels) if at_stake.any() else []
    curves = np.zeros((len(weeks) + 1, len(cells), 1 + PARTS))
    unseen, beyond = np.ones((2, len(weeks) + 1, len(cells)))
    for now, (came_back, carried, borrowed) in reversed(list(enumerate(weeks))):
        curves[now] = came_back + carried * curves[now + 1]
        unseen[now] = np.where(borrowed, 1, carried[:, 0] * unseen[now + 1])
        beyond[now] = carried[:, 0] * beyond[now + 1]
    shares = curves.clip(0, 1).reshape(-1, 1 + PARTS)
    entry = np.minimum(histories.age, len(weeks)) * len(cells) + cell
    return Projection(
        so_far,
        at_stake,
        share=shares[entry, 0],
        unseen_share=unseen.clip(0, 1).ravel()[entry],
        beyond_share=beyond.clip(0, 1).ravel()[entry],
        part=part,
        entry=entry,
        errors=shares[:, 1:] - shares[:, :1],
    )


def _weekly_rates(
    histories: Histories, key: Ints, levels: Sequence[Ints]
) -> list[tuple[Floats, Floats, Mask]]:
    """For each week that enough workouts have reached, the `_rates` of each cell."""
    age, workout = histories.age, histories.workout
    # What comes in after a resolution is known to belong to that workout's ending.
    week = np.minimum(histories.week, age[workout])
    order = np.argsort(week, kind="stable")
    edges = np.searchsorted(week[order], np.arange(age.max(initial=0) + 2))
    unrecovered, size, weeks = np.ones(len(age)), len(levels[0]) * PARTS, []
    for now in range(len(edges) - 1):
        rows = np.flatnonzero(histories.observed & ((age > now) | (histories.closed & (age == now))))
        at_stake = np.maximum(unrecovered[rows], 0)
        if len(rows) < MIN_WORKOUTS_AT_RISK or not at_stake.any():
            break
        flows = order[edges[now] : edges[now + 1]]
        received = np.bincount(workout[flows], histories.recovered[flows], minlength=len(age))
        unrecovered -= received
        carried = np.maximum(unrecovered[rows], 0) * (age[rows] > now)
        terms = (np.ones(len(rows)), at_stake, received[rows], carried)
        sums = np.stack(
            [np.bincount(key[rows], term, minlength=size).reshape(-1, PARTS) for term in terms], 1
        )
        weeks.append(_rates(sums.astype(np.float64), levels))
    return weeks


def _rates(sums: Floats, levels: Sequence[Ints]) -> tuple[Floats, Floats, Mask]:
    """The shares that came back and were carried, and which cells had to borrow theirs.

    `sums` is by cell, term and part. A share has a column for all obligors, then one without each part.
    """
    came_back, carried = np.zeros((2, len(sums), 1 + PARTS))
    for group in levels:
        by_part = np.zeros_like(sums)
        np.add.at(by_part, group, sums)
        whole = by_part.sum(axis=2, keepdims=True)
        count, at_stake, received, left = np.concatenate([whole, whole - by_part], axis=2)[group].swapaxes(
            0, 1
        )
        own = (count[:, :1] >= MIN_AT_RISK_IN_GROUP) & (at_stake > 1e-9)
        np.divide(received, at_stake, out=came_back, where=own)
        np.divide(left, at_stake, out=carried, where=own)
    return came_back, carried, ~own[:, 0]
