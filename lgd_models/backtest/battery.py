"""Runs every test on the whole sample and on each segment of it.

Cases are frames with `predicted` (the model's own figure) and `realised`. They may have `estimated` (the
LGD before its floor, which is otherwise `predicted`), `bucketed`, `ead`, and the columns of segments.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np
import pandas as pd

from lgd_models.backtest.calibration import t_test, wilcoxon_test
from lgd_models.backtest.deterioration import Outcomes, deterioration_tests
from lgd_models.backtest.grades import Grades, clar, generalised_auc
from lgd_models.backtest.metrics import measure
from lgd_models.backtest.results import Result
from lgd_models.backtest.segments import against, like_for_like
from lgd_models.backtest.stability import bucket_counts, psi_test
from lgd_models.backtest.verdict import Verdict, adjusted, judge
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Floats


@dataclass(frozen=True)
class Backtest:
    """`metrics` has the metrics of each segment, and `reference_metrics` those of development."""

    cases: pd.DataFrame
    reference: pd.DataFrame
    metrics: dict[str, dict[str, float]]
    reference_metrics: dict[str, float]
    results: list[Result]
    verdict: Verdict


def no_cases() -> pd.DataFrame:
    return pd.DataFrame({"predicted": [], "realised": []}, dtype=np.float64)


def backtest_predictions(
    cases: pd.DataFrame, reference: pd.DataFrame, settings: BacktestSettings
) -> Backtest:
    """Backtests any model's predictions. Their grades stand in for buckets, and the sample for the book."""
    grades = Grades.of(cases["predicted"], reference["predicted"])
    cases, reference = (side.assign(bucket=grades.named(side["predicted"])) for side in (cases, reference))
    stability = [
        replace(psi_test("psi", bucket_counts(now), bucket_counts(then), settings), segment=segment)
        for segment, now, then in against(cases, reference)
        if not segment.startswith("bucket=")
    ]
    return backtest(cases, reference, settings, stability)


def backtest(
    cases: pd.DataFrame,
    reference: pd.DataFrame,
    settings: BacktestSettings,
    further: Sequence[Result] = (),
    grades: Grades | None = None,
) -> Backtest:
    """`reference` holds the development cases, and `further` the results of other tests to be weighed."""
    if "estimated" not in cases:
        cases = cases.assign(estimated=cases["predicted"])
    grades = grades or Grades.of(cases["predicted"], reference["predicted"])
    results: list[Result] = []
    metrics, done, weighed = {}, dict[tuple[bytes, bytes], list[Result]](), set[tuple[bytes, str]]()
    for segment, now, then in against(cases.reset_index(drop=True), reference.reset_index(drop=True)):
        metrics[segment] = _measure(now, then, grades)
        rows = now.index.to_numpy().tobytes(), then.index.to_numpy().tobytes()
        done[rows] = done.get(rows) or _tests(now, then, grades, settings)
        for result in done[rows]:
            # The same test of the same workouts, under another segment's name, is no further evidence.
            again = (rows[0], result.name) in weighed
            results.append(replace(result, segment=segment, verdict_p=nan if again else result.verdict_p))
        weighed |= {(rows[0], result.name) for result in done[rows] if result.light != "grey"}
    results = adjusted([*results, *further])
    in_development = _measure(reference, reference, grades)
    return Backtest(cases, reference, metrics, in_development, results, judge(results, settings))


def _tests(now: pd.DataFrame, then: pd.DataFrame, grades: Grades, settings: BacktestSettings) -> list[Result]:
    estimated, realised = _numbers(now, "estimated"), _numbers(now, "realised")
    comparable, development = map(Outcomes.of, like_for_like(now, then, settings.seed))
    spread = float(development.errors.std(ddof=1)) if len(development) >= settings.min_cases else 0.0
    return [
        t_test(estimated, realised, settings, development_spread=spread),
        wilcoxon_test(estimated, realised, settings),
        *deterioration_tests(comparable, development, grades, settings),
    ]


def _measure(now: pd.DataFrame, then: pd.DataFrame, grades: Grades) -> dict[str, float]:
    mean = float(then["realised"].mean()) if len(then) else None
    found = measure(now["predicted"], now["realised"], weights(now), development_mean=mean)
    table = Outcomes.of(now).table(grades)
    return found | {"gauc": generalised_auc(table)[0], "clar": clar(table)}


def weights(cases: pd.DataFrame) -> Floats:
    """The EADs, in which an unknown one weighs nothing. Where none is known, all cases weigh the same."""
    known = "ead" in cases and cases["ead"].notna().any()
    return np.nan_to_num(_numbers(cases, "ead")) if known else np.ones(len(cases))


def _numbers(cases: pd.DataFrame, column: str) -> Floats:
    return np.asarray(cases[column], dtype=np.float64)
