"""What a quarter tests besides its closed workouts: the window's defaults, and the collateral it sold."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from lgd_models.backtest import sample
from lgd_models.backtest.cohort import cohort_tests
from lgd_models.backtest.grades import Grades
from lgd_models.backtest.quarters import Quarter
from lgd_models.backtest.recovery_rates import recovery_rate_tests
from lgd_models.backtest.results import Result
from lgd_models.pipelines.backtesting.estimates import estimates_before_default
from lgd_models.pipelines.defaults.driver_columns import segment_kinds
from lgd_models.pipelines.defaults.workouts import Workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.registry.version import Version
from lgd_models.workout.liquidations import liquidations
from lgd_models.workout.projection import MATERIAL_UNSEEN


@dataclass(frozen=True)
class Cohort:
    """The defaults dated in the window. `cases` has the estimates of those that can be tested."""

    cases: pd.DataFrame
    results: list[Result]
    counts: dict[str, int]
    notes: list[str]


def examine_cohort(
    site: Installation, workouts: Workouts, quarter: Quarter, versions: Mapping[str, Version], buckets: Grades
) -> Cohort:
    settings, table = site.home.settings.backtest, workouts.table
    recent = sample.defaulted_in(table, quarter, settings.window_months)
    every = estimates_before_default(site, workouts, table[recent], versions)
    history = cases = every[every["left_out"].isna()]
    still_open = int(table["status"][cases.index].eq("open").sum())
    if still_open:
        # The earlier defaults' predictions say which of them an open workout is like.
        used = [versions[label] for label in cases["model_version"].value_counts().index]
        earlier = table[~recent & (table["status"] != "merged")]
        history = pd.concat([cases, estimates_before_default(site, workouts, earlier, versions, used)])
    history = history[history["left_out"].isna()]
    history = history.assign(bucket=buckets.named(history["bucketed"])).reindex(table.index)
    drivers = history[["predicted"]]
    whole = workouts.projected_by(drivers).projection
    results = cohort_tests(
        history.loc[cases.index],
        history,
        lambda within: whole if within is None else workouts.projected_by(drivers, within).projection,
        settings,
    )
    counts = {
        "Defaulted in the window": len(every),
        "Of those, tested by t_cohort": len(cases),
        "Of those tested, open and projected": still_open,
    }
    notes = []
    if still_open and (unseen := whole.unseen(cases.index.to_numpy())) > MATERIAL_UNSEEN:
        notes.append(
            f"{unseen:.0%} of the recent defaults' EAD stays open into ages that too few like workouts have "
            "reached, which weakens t_cohort."
        )
    return Cohort(cases, results, counts, notes)


def examine_recovery_rates(
    site: Installation, workouts: Workouts, closed: pd.DataFrame, versions: Mapping[str, Version]
) -> list[Result]:
    """Holds what the `closed` workouts sold against the rates of the versions that would cover them now."""
    sold = liquidations(workouts.realised)[0]
    sold, in_force = sold[sold["workout"].isin(closed.index)], site.registry.in_force(workouts.as_of)
    if sold.empty or not in_force:
        return []
    kinds = {name: kind for each in in_force for name, kind in segment_kinds(each.policy).items()}
    labels = sample.covered_by(workouts.own_columns(kinds)[0].loc[closed.index], in_force)
    # Where the defaults feed does not tell the version, the published score does.
    sold = sold.assign(
        label=labels.fillna(closed["model_version"]).loc[sold["workout"]].to_numpy(dtype=object)
    )
    rates = [
        (label, name, terms.recovery_rate)
        for label in sold["label"].dropna().unique()
        for name, terms in versions[label].policy.collateral.items()
    ]
    if not rates:
        return []
    sold = sold.merge(pd.DataFrame(rates, columns=["label", "collateral_type", "expected"]))
    return recovery_rate_tests(sold, site.home.settings.backtest)
