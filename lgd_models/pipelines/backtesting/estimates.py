"""Finds the estimates that workouts are held against: those published, or else from the defaults feed."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from lgd_models.backtest import in_default, sample
from lgd_models.pipelines.defaults.driver_columns import segment_kinds, with_legal_risk
from lgd_models.pipelines.defaults.workouts import Workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.registry.version import Version
from lgd_models.warehouse.past_scores import first_scores
from lgd_models.workout.calendar import as_days


def estimates_before_default(
    site: Installation,
    workouts: Workouts,
    defaults: pd.DataFrame,
    versions: Mapping[str, Version],
    rescoring: Sequence[Version] | None = None,
) -> pd.DataFrame:
    """A row for each of `defaults`, which are rows of the workouts' table.

    One that was never published is scored by the version of its time, or else by those in `rescoring`.
    """
    with site.warehouse.read() as connection:
        scores = first_scores(connection, sample.year_before_default(defaults), defaulted=False)
    published = sample.as_published(scores, {label: version.policy for label, version in versions.items()})
    unpublished = defaults.drop(index=published.index)
    labels = _versions_for(site, workouts, unpublished, versions, rescoring)
    parts = [_rescored(workouts, rows.index, versions[label]) for label, rows in labels.groupby(labels)]
    return pd.concat([published, *parts, sample.uncovered(labels.index[labels.isna()])]).sort_index()


def estimates_in_default(
    site: Installation, workouts: Workouts, closed: pd.DataFrame, versions: Mapping[str, Version], years: int
) -> pd.DataFrame:
    """The figures published after so many years in default, with the LGD of the later flows."""
    with site.warehouse.read() as connection:
        scores = first_scores(connection, in_default.after_years_in_default(closed, years), defaulted=True)
    cases = sample.as_published(
        scores, {label: version.policy for label, version in versions.items()}
    ).assign(
        elbe=scores["elbe"], realised=in_default.later_loss(workouts.realised, scores["as_of_date"], years)
    )
    return cases[cases["left_out"].isna() & cases["realised"].notna()]


def _versions_for(
    site: Installation,
    workouts: Workouts,
    defaults: pd.DataFrame,
    versions: Mapping[str, Version],
    rescoring: Sequence[Version] | None,
) -> pd.Series:
    """The version in force on the eve of each default; else that of the backtest's date; else the next."""
    labels = pd.Series(None, defaults.index, dtype="str")
    if defaults.empty:
        return labels
    changes = sorted(
        {e.effective_from for each in versions.values() for e in each.events if e.effective_from}
    )
    kinds = {name: kind for each in versions.values() for name, kind in segment_kinds(each.policy).items()}
    drivers = workouts.own_columns(kinds)[0].reindex(defaults.index)
    if rescoring is not None:
        for version in rescoring:
            labels = labels.fillna(sample.covered_by(drivers, [version]))
        return labels
    days = as_days(defaults["default_date"])

    def offer(day: date, rows: np.ndarray) -> None:
        if (rows := rows & labels.isna().to_numpy()).any():
            labels[rows] = sample.covered_by(drivers[rows], site.registry.in_force(day))

    for start, end in zip(changes, [*changes[1:], date.max - timedelta(days=1)], strict=False):
        offer(start, (np.datetime64(start) < days) & (days <= np.datetime64(end)))
    for day in (workouts.as_of, *(day for day in changes if day > workouts.as_of)):
        offer(day, np.ones(len(days), dtype=bool))
    return labels


def _rescored(workouts: Workouts, rows: pd.Index, version: Version) -> pd.DataFrame:
    needed = version.predictor.drivers
    drivers = workouts.drivers(segment_kinds(version.policy, "treatment") | needed).reindex(rows)
    drivers = with_legal_risk(drivers.assign(defaulted=False, months_in_default=0.0), version.policy)
    inputs = drivers[[name for name in needed if name in drivers]]
    # With no country either, a night takes the lookup's default score, and the add-on of that score.
    score = pd.Series(version.policy.legal_risk_score.of(drivers), rows)
    drivers["legal_risk_score"] = drivers.get("legal_risk_score", score).fillna(score)
    estimates = sample.rescored(drivers, inputs, version)
    for name, unusable in workouts.own_columns(needed)[1].items():
        estimates.loc[unusable[rows], "left_out"] = f"{sample.UNSCORED}the driver {name} is unusable"
    return estimates
