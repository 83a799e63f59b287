"""The training set, from a file or from the realised workouts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from lgd_models.config import feed_schema
from lgd_models.config.documents import read_text, unknown
from lgd_models.development import leakage
from lgd_models.development.targets import OTHER_TARGETS, RECOVERY_MONTHS, other_target
from lgd_models.development.training_set import TrainingSet, case_frame, check_scale, check_usable
from lgd_models.errors import Blocked, UsageError
from lgd_models.estimators.columns import Kind
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.pull import read_table
from lgd_models.pipelines.defaults.driver_columns import (
    kind_of,
    read_drivers,
    segment_kinds,
    spelled,
    unknown_macro,
    with_legal_risk,
)
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.new_home import starter_policy
from lgd_models.scoring.macro import is_macro, macro_drivers
from lgd_models.scoring.policy import Policy
from lgd_models.values import Mask, category_key, name_key

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DataRequest:
    """`target`, `obligor` and `date_column` are columns of `data`.

    With no `data`, workouts are read, and `target` may name another of their figures than total LGD.
    """

    features: Sequence[str]
    data: Path | None = None
    target: str | None = None
    obligor: str | None = None
    date_column: str | None = None
    as_of: date | None = None
    categorical: Sequence[str] = ()
    in_default: bool = False
    include_open: bool = False
    source: str | None = None
    """What the data is called on the card and in messages. Default: the file's path."""

    def __post_init__(self) -> None:
        if self.data and not self.target:
            raise UsageError("--data needs --target, the column with the realised LGD. Add it.")
        if self.data:
            if self.include_open:
                raise UsageError(
                    "--include-open is for workouts, and does not go with --data. Leave one out."
                )
            return
        if self.obligor or self.date_column:
            raise UsageError("--obligor and --date name columns of a file. Add --data FILE.")
        other = other_target(self.target)
        if self.target and not other and name_key(self.target) != name_key("realised_lgd"):
            raise UsageError(
                f"--target: from workouts it is realised_lgd, {', '.join(OTHER_TARGETS)}. "
                "For a column of a file, add --data FILE."
            )
        if other and self.in_default:
            raise UsageError(f"--target: {other} is measured from the default. Leave out --in-default.")
        if other and self.include_open and other not in RECOVERY_MONTHS:
            raise UsageError(f"--include-open: {other} is not projected for open workouts. Leave it out.")


def only_in_default(policy: Policy) -> bool:
    return {category_key(value) for value in policy.scope.get("defaulted", ())} == {"true"}


def policy_text(site: Installation, file: Path | None) -> str:
    """The named policy, else the one that `lgd init` wrote in the home, else the package's starter."""
    own = site.home.folder / "policy.toml"
    if file is None and own.is_file():
        log.info("Using the policy in %s.", own)
        file = own
    if file is not None:
        return read_text(file)
    log.info("Using the starter policy, whose figures are illustrative.")
    return starter_policy()


def training_set(site: Installation, request: DataRequest, policy: Policy | None = None) -> TrainingSet:
    """`policy` derives drivers from archived nights and has the scope. With none, that of `model train`."""
    features = spelled(request.features)
    if not features:
        raise UsageError("--features is empty. Name the drivers, as in coverage_ratio,collateral_type.")
    if request.target and name_key(request.target) in map(name_key, features):
        raise UsageError(
            f"--features: {request.target} is the target, and cannot predict itself. Leave it out."
        )
    leakage.refuse_outcomes(features, site.home.settings.workout.known_later)
    if request.data:
        data = from_file(site, request, policy or Policy())
    else:
        from lgd_models.pipelines.defaults.workout_cases import WorkoutCases
        from lgd_models.pipelines.defaults.workouts import load_workouts

        leakage.refuse_default_time(features, request.in_default)
        policy = policy or Policy.parse(policy_text(site, None), "The policy")
        source = WorkoutCases(site, load_workouts(site, request.as_of), policy, features, request.categorical)
        if request.in_default:
            data = source.in_default(request.include_open)
        else:
            data = source.before_default(request.include_open, other_target(request.target))
    data = check_usable(data)
    log.info("%s", data.account())
    return data


def from_file(site: Installation, request: DataRequest, policy: Policy) -> TrainingSet:
    assert request.data is not None and request.target is not None
    features = spelled(request.features)
    source = request.source or str(request.data)
    file = read_table(request.data, wanted=[*features, request.target])
    named = [("--target", request.target), ("--obligor", request.obligor), ("--date", request.date_column)]
    for option, name in [*named, *(("--features", name) for name in features if not is_macro(name))]:
        if name and not file.resolve(name):
            raise UsageError(f"{option}: {source} has an {unknown('column', name, file.names)}")
    as_codes = {name_key(name) for name in request.categorical}
    kinds: dict[str, Kind] = {
        name: "category" if name_key(name) in as_codes else kind_of(name, file) for name in features
    }
    drivers, unreadable = read_drivers(file, segment_kinds(policy) | kinds)
    target = file.column(request.target, "number")
    cases = _cases(file, request).assign(realised=target.values.to_numpy(zero_copy_only=False))
    inputs = {request.source or request.data.name: file.extract.source_sha256}
    wrong = {request.target: target.unreadable} | {
        name: unreadable[name] for name in features if name in drivers
    }
    reasons = {f"with an unreadable {name}": rows for name, rows in wrong.items()}
    notes = [_unreadable(file, name, rows, site) for name, rows in wrong.items() if rows.any()]
    reasons[f"with an empty {request.target}"] = cases["realised"].isna().to_numpy()
    if macro := [name for name in features if name not in drivers]:
        from lgd_models.pipelines.defaults.dated_feeds import macro_observations

        if cases["default_date"].isna().all():
            raise UsageError(f"{macro[0]} needs the date of each case. Name its column with --date.")
        observations, inputs["macro"] = macro_observations(site.home, request.as_of)
        drivers[macro] = macro_drivers(observations, macro, cases["default_date"])
        reasons |= unknown_macro(drivers[macro], observations)
    drivers = with_legal_risk(drivers, policy)
    segments = drivers.drop(columns=features)
    data = TrainingSet(cases, drivers[features], segments, source, request.target, inputs=inputs)
    return check_scale(data.without(reasons).noting(*notes))


def _cases(file: Archive, request: DataRequest) -> pd.DataFrame:
    wanted: dict[str, tuple[str, feed_schema.ColumnType]] = {
        "default_id": ("default_id", "id"),
        "obligor_id": (request.obligor or "obligor_id", "id"),
        "default_date": (request.date_column or "default_date", "date"),
        "resolution_date": ("resolution_date", "date"),
        "ead": ("ead_at_default" if file.resolve("ead_at_default") else "ead", "number"),
    }
    known = {}
    for ours, (theirs, kind) in wanted.items():
        try:
            if theirs == request.date_column:
                known[ours] = file.frame({theirs: kind})[theirs]
            elif file.resolve(theirs):
                known[ours] = file.column(theirs, kind).values.to_numpy(zero_copy_only=False)
        except Blocked as error:
            if theirs == request.date_column:
                raise
            log.info("%s is not used. %s", theirs, error)
    return case_frame(len(file), **known)


def _unreadable(file: Archive, name: str, rows: Mask, site: Installation) -> str:
    """Names the first such value. So many that the rest is no fair sample block."""
    first = int(np.argmax(rows))
    cause = "is in a row with too many or too few fields" if file.broken()[first] else "is not a number"
    value = file.found(name, [first])[0] or ""
    said = f'"{value}" {cause}: {rows.sum():,} of {len(rows):,} rows are unreadable.'
    if rows.sum() > max(1, site.home.settings.quality.max_bad_share * len(rows)):
        remedy = "Correct them, or empty them. A driver that holds codes goes under --categorical."
        raise Blocked.by(file.finding(name, first, "unreadable", f"{said} {remedy}"))
    return file.finding(name, first, "unreadable", said).message
