"""Gathers what calibration needs for a version, and writes its proposal as a policy file."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.development.calibration import Proposal, calibrate, check_sample
from lgd_models.development.choices import Choices, Economy
from lgd_models.development.downturn_years import downturn_numbers, worst_years
from lgd_models.development.evidence import Evidence
from lgd_models.development.predicted import Predicted
from lgd_models.development.recovery_rates import rate_table, with_rates
from lgd_models.development.targets import other_target
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import Blocked, UsageError
from lgd_models.pipelines.defaults.dated_feeds import macro_observations
from lgd_models.pipelines.defaults.driver_columns import spelled
from lgd_models.pipelines.defaults.workout_cases import WorkoutCases
from lgd_models.pipelines.defaults.workouts import Workouts, load_workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence
from lgd_models.pipelines.modelling.training_data import DataRequest, from_file, only_in_default
from lgd_models.registry.version import Version
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.scoring.policy import DefaultFactor, Policy
from lgd_models.values import Floats, category_key
from lgd_models.workout.liquidations import liquidations
from lgd_models.workout.projection import MATERIAL_UNSEEN

BY_RECOVERY_RATES = ("net_collateral", "coverage_ratio", "coverage_class")


def propose(
    site: Installation, label: str, request: DataRequest, choices: Choices, downturn_date: date | None
) -> Proposal:
    """From the request's file, else the file that the version learned from, else the workouts."""
    version = site.registry.get(label)
    policy, evidence, kinds = version.policy, load_evidence(version), version.predictor.drivers
    if other := other_target(request.target) or other_target(evidence.summary.target if evidence else None):
        raise UsageError(f"A policy is calibrated on total LGD, not {other}. Use a version and data of that.")
    codes = [name for name, kind in kinds.items() if kind == "category"]
    request = replace(request, features=list(kinds), categorical=codes)
    trained_as_of = evidence.summary.as_of if evidence else None
    as_of, notes = request.as_of or (None if request.data else trained_as_of), list[str]()
    read_workouts = cache(lambda: load_workouts(site, as_of, or_later=request.as_of is None and bool(as_of)))
    rates: dict[str, Any] = {}
    if choices.recovery_rates:
        policy, rates = _recovery_rates(version, read_workouts(), notes)
    if only_in_default(policy):
        policy = policy.model_copy(update={"default_factor": DefaultFactor(default=1.0)})

    source = None
    if request.data:
        data = from_file(site, request, policy)
    elif evidence and as_of is None:
        data = _development_data(evidence)
    else:
        segments = ["months_in_default", choices.factor_by or "defaulted"]
        source = WorkoutCases(site, read_workouts(), policy, request.features, codes, segments)
        data = source.in_default(True) if only_in_default(policy) else source.before_default(True)
        if trained_as_of and not request.as_of:
            notes.append(f"The workouts are those of {as_of}, as in training. For later ones, add --as-of.")
    sample, snapshots = _predicted(version, data, evidence), None
    check_sample(sample.data)
    economy = _economy(
        site, sample.data, source.workouts.feeds_date if source else as_of, downturn_date, notes
    )
    if source:
        sample = _projected(source, sample, choices.downturn_years or economy.years, only_in_default(policy))
        snapshots = _snapshots(source, version, choices.factor_by)
    proposal = calibrate(
        policy, replace(sample, data=sample.data.noting(*notes)), snapshots, choices, economy
    )
    return Proposal(proposal.policy, {"model_version": label, **proposal.evidence, **rates})


def _recovery_rates(version: Version, workouts: Workouts, notes: list[str]) -> tuple[Policy, dict[str, Any]]:
    workouts.check_usable()
    sold, left_out = liquidations(workouts.realised)
    if sold.empty:
        counts = "".join(f" {count:,} items are {reason}." for reason, count in left_out.items())
        raise Blocked(
            f"--recovery-rates: the cash flows show no finished liquidation.{counts} Give the recoveries "
            "from collateral a collateral_type and a collateral_value, in the cashflows feed."
        )
    table = rate_table(version.policy, sold)
    if unlisted := table.loc[table["current"].isna(), "collateral_type"].tolist():
        notes.append(f"The policy does not recognise {', '.join(unlisted)}. To use its rate, list it there.")
    if moved := [name for name in spelled(version.predictor.drivers) if name in BY_RECOVERY_RATES]:
        notes.append(
            f"New recovery rates change {', '.join(moved)}. Work any such column of the defaults feed or "
            "file out again with them, train with this policy, and calibrate that version."
        )
    shown = {"types": table.to_dict("records"), "left_out": left_out}
    return with_rates(version.policy, table), {"recovery_rates": shown}


def _economy(
    site: Installation, data: TrainingSet, feeds_date: date | None, day: date | None, notes: list[str]
) -> Economy:
    names = [name for name in data.drivers.columns if is_macro(name)]
    needed, values = bool(day and names), None if day is None else dict[str, float]()
    if not needed and "macro" not in site.home.settings.feeds:
        return Economy(on_downturn_date=values)
    try:
        observations = macro_observations(site.home, feeds_date)[0]
    except Blocked as error:
        if needed:
            raise
        notes.append(f"No downturn years are proposed. {error}")
        return Economy(on_downturn_date=values)
    if needed:
        known = macro_drivers(observations, names, [day])
        for name in known.columns[known.isna().any()]:
            raise Blocked(
                f"--downturn-date: the macro feed does not give {name} for {day}. "
                "Choose a date that it covers."
            )
        values = {name: float(known[name].iloc[0]) for name in names}
    dates = data.cases["default_date"].dropna()
    if dates.empty or data.last_day is None:
        return Economy(on_downturn_date=values)
    if not (worst := worst_years(observations, data.last_day, dates.min().year)):
        notes.append(
            "No downturn years are proposed: the macro feed has no five years of unemployment, GDP, property "
            "prices or default rates, under such a name."
        )
    return Economy(worst, values)


def _projected(
    source: WorkoutCases, sample: Predicted, years: tuple[int, ...], in_default: bool
) -> Predicted:
    """Projects each open workout from those of a like prediction, with each downturn's defaults apart."""
    table, data = source.workouts.table, sample.data
    positions = pd.Index(table["default_id"]).get_indexer(pd.Index(data.cases["default_id"]))
    period = downturn_numbers(table["default_date"], years)
    if not in_default:
        drivers = data.drivers.assign(**{"the prediction": sample.placed_at(sample.mean_macro())})
        source.project(drivers, positions, period)
        data = replace(data, cases=data.cases.assign(realised=source.realised.projection.lgd[positions]))
    projection = source.realised.projection
    if still_open := table["status"].iloc[np.unique(positions)].eq("open").sum():
        data = data.noting(f"{still_open:,} workouts are open, and count at their projection.")
    for whose, rows in (("long-run average", positions), ("downturn's", positions[period[positions] >= 0])):
        if len(rows) and (unseen := projection.unseen(rows)) > MATERIAL_UNSEEN:
            data = data.noting(
                f"{unseen:.0%} of EAD in the {whose} LGD is open at ages that too few like workouts have "
                "reached, so that figure is uncertain."
            )
    return replace(
        sample,
        data=data,
        projection_error=lambda rows: projection.error(positions[rows], data.realised[rows]),
    )


def _snapshots(source: WorkoutCases, version: Version, factor_by: str | None) -> Predicted | None:
    """None where the policy needs no in-default factor."""
    if only_in_default(version.policy) or "true" not in map(
        category_key, version.policy.scope.get("defaulted", [True])
    ):
        return None
    snapshots = source.in_default(include_open=True)
    if factor_by and snapshots and factor_by not in snapshots.all_drivers:
        raise UsageError(f"--factor-by: the exposures in default have no driver {factor_by}. Name another.")
    return _predicted(version, snapshots, None) if snapshots else None


def _development_data(evidence: Evidence) -> TrainingSet:
    summary, features = evidence.summary, evidence.summary.features
    cases, segments = evidence.cases.drop(columns="predicted"), evidence.drivers.drop(columns=features)
    return TrainingSet(
        cases, evidence.drivers[features], segments, summary.source, summary.target, left_out=summary.left_out
    )


def _predicted(version: Version, data: TrainingSet, evidence: Evidence | None) -> Predicted:
    """The cases that a night would score. One that the model learned from keeps its out-of-fold figure."""
    prediction = version.predictor.assess(_inputs(version, data))
    unscored = np.logical_or.reduce([~np.isfinite(prediction.values), *prediction.missing.values()])
    data, scored = data.without({"that the model cannot score": unscored}), prediction.values[~unscored]
    reads_macro = any(map(is_macro, version.predictor.drivers))

    def scored_at(macro: Mapping[str, float]) -> Floats:
        return version.predictor.assess(_inputs(version, data).assign(**macro)).values

    if evidence is None:
        return Predicted(data, scored, scored, scored_at if reads_macro else None)
    learned = pd.Series(
        evidence.cases["predicted"].to_numpy(), _identities(version, evidence.cases, evidence.drivers)
    )
    held_out = learned.reindex(_identities(version, data.cases, data.all_drivers)).to_numpy()
    return Predicted(
        data, scored, np.where(np.isnan(held_out), scored, held_out), scored_at if reads_macro else None
    )


def _identities(version: Version, cases: pd.DataFrame, drivers: pd.DataFrame) -> pd.MultiIndex:
    """The same case with the same drivers. With no default_id, its outcome has to tell it apart."""
    told = cases[["default_id"]].assign(realised=cases["realised"].where(cases["default_id"].isna()))
    names = [name for name in version.predictor.drivers if name in drivers]
    hashes = pd.util.hash_pandas_object(
        pd.concat([told, drivers[names]], axis=1, ignore_index=True), index=False
    )
    return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])


def _inputs(version: Version, data: TrainingSet) -> pd.DataFrame:
    """The drivers under the model's own spelling of their names."""
    names, drivers = list(version.predictor.drivers), data.all_drivers
    return drivers[[spelled([name])[0] for name in names]].set_axis(names, axis="columns")
