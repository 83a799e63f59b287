"""Gathers what calibration needs for a version, and writes its proposal as a policy file."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from lgd_models.development.calibration import Choices, Predicted, Proposal, calibrate
from lgd_models.development.evidence import Evidence
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import Blocked, UsageError
from lgd_models.pipelines.defaults.dated_feeds import macro_observations
from lgd_models.pipelines.defaults.driver_columns import spelled
from lgd_models.pipelines.defaults.workout_cases import WorkoutCases
from lgd_models.pipelines.defaults.workouts import load_workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence
from lgd_models.pipelines.modelling.training_data import DataRequest, from_file, only_in_default
from lgd_models.registry.version import Version
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.scoring.policy import DefaultFactor, Policy
from lgd_models.values import Floats, category_key

_LIST = re.compile(r"\[\n((?:    .*,\n)+)\]")


def propose(
    site: Installation, label: str, request: DataRequest, choices: Choices, downturn_date: date | None
) -> Proposal:
    """From the request's file, else the file that the version learned from, else the workouts."""
    version = site.registry.get(label)
    policy, evidence, kinds = version.policy, load_evidence(version), version.predictor.drivers
    codes = [name for name, kind in kinds.items() if kind == "category"]
    request, snapshots = replace(request, features=list(kinds), categorical=codes), None
    if request.data:
        data = from_file(site, request, policy)
    elif evidence and evidence.summary.as_of is None and request.as_of is None:
        data = _development_data(evidence)
    else:
        data, snapshots = _from_workouts(site, request, policy, choices)
    if only_in_default(policy):
        policy = policy.model_copy(update={"default_factor": DefaultFactor(default=1.0)})
    sample = _predicted(version, data, evidence)
    if downturn_date:
        sample = replace(sample, stressed=_stressed(site, version, sample, downturn_date, request.as_of))
    in_default = _predicted(version, snapshots, None) if snapshots else None
    proposal = calibrate(policy, sample, in_default, choices)
    return Proposal(proposal.policy, {"model_version": label, **proposal.evidence})


def _development_data(evidence: Evidence) -> TrainingSet:
    summary, features = evidence.summary, evidence.summary.features
    cases, segments = evidence.cases.drop(columns="predicted"), evidence.drivers.drop(columns=features)
    return TrainingSet(
        cases, evidence.drivers[features], segments, summary.source, summary.target, left_out=summary.left_out
    )


def _from_workouts(
    site: Installation, request: DataRequest, policy: Policy, choices: Choices
) -> tuple[TrainingSet, TrainingSet | None]:
    workouts, segments = (
        load_workouts(site, request.as_of),
        ["months_in_default", choices.factor_by or "defaulted"],
    )
    source = WorkoutCases(site, workouts, policy, request.features, request.categorical, segments)
    if only_in_default(policy):
        return source.in_default(), None
    covers_defaults = "true" in map(category_key, policy.scope.get("defaulted", [True]))
    data, snapshots = (
        source.before_default(include_open=True),
        source.in_default() if covers_defaults else None,
    )
    if choices.factor_by and snapshots and choices.factor_by not in snapshots.all_drivers:
        raise UsageError(
            f"--factor-by: the exposures in default have no driver {choices.factor_by}. Name another."
        )
    return data, snapshots


def _predicted(version: Version, data: TrainingSet, evidence: Evidence | None) -> Predicted:
    """The cases that a night would score. One that the model learned from keeps its out-of-fold figure."""
    prediction = version.predictor.assess(_inputs(version, data))
    unscored = np.logical_or.reduce([~np.isfinite(prediction.values), *prediction.missing.values()])
    data, scored = data.without({"that the model cannot score": unscored}), prediction.values[~unscored]
    if evidence is None:
        return Predicted(data, scored, scored)
    learned = pd.Series(
        evidence.cases["predicted"].to_numpy(), _identities(version, evidence.cases, evidence.drivers)
    )
    held_out = learned.reindex(_identities(version, data.cases, data.all_drivers)).to_numpy()
    return Predicted(data, scored, np.where(np.isnan(held_out), scored, held_out))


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


def _stressed(
    site: Installation, version: Version, sample: Predicted, day: date, as_of: date | None
) -> Floats:
    names = [name for name in version.predictor.drivers if is_macro(name)]
    if not names:
        return sample.scored
    values = macro_drivers(macro_observations(site.home, as_of)[0], names, [day]).iloc[0]
    for name in values.index[values.isna()]:
        raise Blocked(
            f"--downturn-date: the macro feed does not give {name} for {day}. Choose a date that it covers."
        )
    return version.predictor.assess(_inputs(version, sample.data).assign(**values)).values


def policy_file(policy: Policy, heading: list[str]) -> str:
    """The policy as TOML, under `heading` as comments."""
    lines = ["".join(each if each.isprintable() else " " for each in line) for line in heading]
    document = _without_empties(policy.model_dump(exclude_none=True))
    terms = document.pop("collateral", {})
    # One line for each type of collateral, as people write them.
    rows = [
        f"{json.dumps(name, ensure_ascii=False)} = {{ {', '.join(tomli_w.dumps(row).splitlines())} }}"
        for name, row in terms.items()
    ]
    parts = [
        "\n".join(f"# {line}".rstrip() for line in lines),
        _LIST.sub(_on_one_line, tomli_w.dumps(document)).strip(),
    ]
    text = "\n\n".join([*parts, "\n".join(["[collateral]", *rows])]) + "\n"
    Policy.parse(text, "The proposed policy")
    return text


def _on_one_line(items: re.Match[str]) -> str:
    return "[" + " ".join(line.strip() for line in items[1].split("\n")).rstrip(", ") + "]"


def _without_empties(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _without_empties(v) if isinstance(v, dict) else v for key, v in table.items() if v != {}}
