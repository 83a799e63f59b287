"""Tests the estimates against every default of the window, with the open workouts at their projection.

The workouts that have closed are the quick ones, which tend to lose least. While defaults are rising they
are most of the ECB's sample, and an estimate that is far too low passes on them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from lgd_models.backtest.calibration import t_test
from lgd_models.backtest.results import Result
from lgd_models.backtest.segments import DIMENSIONS
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Ints
from lgd_models.workout.projection import Projection

NAME = "t_cohort"


def cohort_tests(
    cohort: pd.DataFrame,
    history: pd.DataFrame,
    project: Callable[[Ints | None], Projection],
    settings: BacktestSettings,
) -> list[Result]:
    """`t_cohort` on the whole, and on each segment that is large enough.

    `cohort` has `estimated`, and `history` has every workout. Both have the columns of segments, and
    positions in the workouts as their index. `project` divides its groups further by the codes it is given.
    """
    results, done = [cohort_test(cohort, project(None), settings)], {cohort.index.to_numpy().tobytes()}
    for dimension in (name for name in DIMENSIONS if name in cohort and name in history and name != "score"):
        parts = {
            value: part
            for value, part in cohort.groupby(dimension, observed=True)
            if len(part) >= settings.min_cases and part.index.to_numpy().tobytes() not in done
        }
        if parts:
            # A segment is projected from its own past, or the others' recoveries would pass for its own.
            projection = project(pd.Index(list(parts)).get_indexer(pd.Index(history[dimension])))
            for value, part in parts.items():
                results.append(
                    replace(cohort_test(part, projection, settings), segment=f"{dimension}={value!s}")
                )
                done.add(part.index.to_numpy().tobytes())
    return results


def cohort_test(cases: pd.DataFrame, projection: Projection, settings: BacktestSettings) -> Result:
    positions, estimated = cases.index.to_numpy(), cases["estimated"].to_numpy(dtype=np.float64)
    lgd = projection.lgd[positions]
    if cases.empty:
        return t_test(estimated, lgd, settings, name=NAME)
    # Of what the table does not show, any share from none to all may come back: a half, give or take.
    error = np.hypot(projection.error(positions, lgd - estimated), projection.unseen(positions) / np.sqrt(12))
    found = t_test(estimated, lgd - projection.beyond(positions) / 2, settings, name=NAME, shared_error=error)
    return replace(found, value=float(lgd.mean()))
