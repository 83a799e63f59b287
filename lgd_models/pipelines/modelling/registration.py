"""Registers a model file, describes a version, and predicts for the rows of a file."""

import logging
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.config.documents import parse_json, read_text
from lgd_models.errors import UsageError
from lgd_models.estimators.predictor import from_json
from lgd_models.feeds.pull import read_table
from lgd_models.pipelines.installation import Installation
from lgd_models.registry.version import Version
from lgd_models.scoring.policy import DERIVED_CATEGORIES, Policy
from lgd_models.values import name_key
from lgd_models.warehouse.store import sha256

log = logging.getLogger(__name__)


def register(site: Installation, file: Path, *, name: str, policy_file: Path, by: str) -> Version:
    text, policy = read_text(file), read_text(policy_file)
    predictor = from_json(parse_json(text, file), file)
    Policy.parse(policy, policy_file)
    for driver, kind in predictor.drivers.items():
        if kind == "number" and name_key(driver) in map(name_key, DERIVED_CATEGORIES):
            raise UsageError(
                f"{file} uses {driver} as a number, and it is a category. "
                f'Split on it with "values", or write the coefficient as "{driver}=VALUE".'
            )
    details = {"registered_from": file.name, "registered_sha256": sha256(text.encode())}
    return site.registry.add(name, predictor, policy, by=by, estimator=predictor.kind, details=details)


def summary(version: Version, in_force: bool) -> dict[str, Any]:
    approval = next((event for event in reversed(version.events) if event.event == "approved"), None)
    return {
        "model_version": version.label,
        "name": version.name,
        "version": version.number,
        "estimator": version.estimator,
        "status": version.status,
        "in_force": in_force,
        "author": version.author,
        "created_at": version.created_at,
        "approved_by": approval and approval.actor,
        "effective_from": approval and approval.effective_from,
        "scope": version.policy.scope,
        "regime": version.policy.regime,
    }


def summaries(site: Installation, as_of: date) -> list[dict[str, Any]]:
    in_force = {version.label for version in site.registry.in_force(as_of)}
    return [summary(version, version.label in in_force) for version in site.registry.versions()]


def in_full(site: Installation, label: str, as_of: date) -> dict[str, Any]:
    version = site.registry.get(label)
    return summary(version, label in [each.label for each in site.registry.in_force(as_of)]) | {
        "drivers": version.predictor.drivers,
        "model": version.predictor.to_json(),
        "policy": version.policy.model_dump(),
        "events": [asdict(event) for event in version.events],
        "files": version.files,
        "libraries": version.libraries,
        "details": version.details,
    }


def describe(version: Version) -> str:
    """The version for a credit officer: who made and approved it, what it covers, and the model itself."""
    lines = [
        f"{version.label}: {version.estimator}, {version.status}. Covers {scope_text(version.policy.scope)}."
    ]
    for event in version.events:
        start = f" from {event.effective_from}" if event.effective_from else ""
        reason = f": {event.reason}" if event.reason else ""
        lines.append(
            f"  {event.recorded_at:%Y-%m-%d %H:%M} UTC  {event.event}{start} by {event.actor}{reason}"
        )
    lines.append(version.policy.left_out or f"Regime: {version.policy.regime}.")
    return "\n".join([*lines, "", version.predictor.describe()])


def scope_text(scope: dict[str, list[Any]]) -> str:
    conditions = (
        f"{name} {' or '.join(str(value).lower() for value in values)}" for name, values in scope.items()
    )
    return ", with ".join(conditions) or "every exposure"


def predict(version: Version, file: Path) -> pd.DataFrame:
    """The file's rows as found, each with its prediction: step 3 alone."""
    drivers = version.predictor.drivers
    table = read_table(file, wanted=list(drivers), keep_empty_rows=True)
    inputs = table.frame({name: "number" if kind == "number" else "code" for name, kind in drivers.items()})
    prediction = version.predictor.assess(inputs.reindex(pd.RangeIndex(len(table))))
    for problem, rows_of in (
        ("is empty, so a night would fall back", prediction.missing),
        ("is new to the model", prediction.unseen),
    ):
        for name, rows in rows_of.items():
            first = table.place(int(rows.argmax()))
            log.warning("%s: %s %s (%s rows in all).", first, name, problem, f"{rows.sum():,}")
    everything = np.arange(len(table))
    once = [name for name in table.names if not table.extract.columns[name].repeated]
    found = {
        table.heading(name): table.found(name, everything) for name in once if name_key(name) != "prediction"
    }
    return pd.DataFrame(found, index=everything, dtype="str").assign(prediction=prediction.values)
