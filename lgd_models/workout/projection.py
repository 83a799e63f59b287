"""The recovery curve: what a workout that is still open at some age goes on to recover.

It is a life table. In each month, the workouts that were open and observed show which share of their
unrecovered EAD came back, and which share was carried into the next month. Open workouts count for the
months that they have completed, so the curve does not lean towards the quick ones that have closed.
"""

import numpy as np

from lgd_models.values import Floats, Ints, Mask

MIN_WORKOUTS_AT_RISK = 10


def recovery_curve(age: Ints, closed: Mask, workout: Ints, month: Ints, recovered: Floats) -> Floats:
    """For each age in whole months, the share of the unrecovered EAD that will still be recovered.

    `age` is each workout's, at its resolution or the as-of date. Each flow has its `workout`, its `month`
    (0 is the first) and its net present value as a share of the EAD.
    """
    # What comes in after a resolution is known to belong to that workout's ending.
    month = np.minimum(month, age[workout])
    order = np.argsort(month, kind="stable")
    months = int(age.max(initial=0)) + 1
    edges = np.searchsorted(month[order], np.arange(months + 1))
    unrecovered = np.ones(len(age))
    came_back, carried = np.zeros(months), np.zeros(months)
    for now in range(months):
        at_risk = (age > now) | (closed & (age == now))
        at_stake = np.maximum(unrecovered[at_risk], 0).sum()
        if at_risk.sum() < MIN_WORKOUTS_AT_RISK or at_stake <= 0:
            break
        flows = order[edges[now] : edges[now + 1]]
        received = np.bincount(workout[flows], weights=recovered[flows], minlength=len(age))
        unrecovered -= received
        came_back[now] = received[at_risk].sum() / at_stake
        carried[now] = np.maximum(unrecovered[age > now], 0).sum() / at_stake
    curve = np.zeros(months + 1)
    for now in reversed(range(months)):
        curve[now] = came_back[now] + carried[now] * curve[now + 1]
    return np.clip(curve[:months], 0, 1)
