"""One exposure on one date, from its published row, its shard of the archive and its version."""

from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.analysis import workings
from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Refused, UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import page_cache, run_findings
from lgd_models.pipelines.runs.replay import agree, published_columns
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.registry import approvals
from lgd_models.registry.version import Version
from lgd_models.reports.explanation import Explanation
from lgd_models.reports.runs import RunFacts
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.columns import FOR_CAPITAL
from lgd_models.scoring.cover import ExposureCover, cover_of
from lgd_models.scoring.downturn import predict_in_downturn
from lgd_models.scoring.drivers import derive
from lgd_models.scoring.policy import DERIVED_DRIVERS, Policy
from lgd_models.scoring.protection import protection_rows
from lgd_models.values import column_named
from lgd_models.warehouse import exports, lookups, runs

_ITEM = (
    "collateral_id row collateral_type currency country valuation_date rate market_value prior_liens share"
)
_TERMS = "recovery_rate net_value basel_class eligible_value"
_GUARANTEE = "guarantee_id row guarantor_class currency amount"
_COVER = "haircut maturity_factor covered used reason"


class NoSuchExposure(UsageError):
    def __init__(self, run: StoredRun, exposure_id: str, similar: list[str]) -> None:
        near = f" These begin with it: {', '.join(similar)}." if similar else ""
        super().__init__(
            f'There is no exposure "{exposure_id}" on {run.as_of}, in run {run.run_id}.{near} '
            "Identifiers are text, so case and leading zeros count. Check it, or try another date."
        )
        self.similar = similar


def once_published(site: Installation, as_of: date | None, run_id: int | None) -> StoredRun:
    """The date's current run, or the one that is named, which may since have been restated."""
    if run_id is None:
        if as_of is None:
            raise UsageError("Name the date with --as-of, or one of its runs with --run.")
        return StoredRun.published(site, as_of)
    run = StoredRun.get(site, run_id)
    if as_of not in (None, run.as_of):
        raise UsageError(f"Run {run_id} is of {run.as_of}, not of {as_of}. Give one of the two.")
    if run.row.status not in runs.ON_RECORD:
        raise UsageError(f"Run {run_id} is {run.row.status}, so it has no scores. Name a published run.")
    return run


def facts(run: StoredRun) -> RunFacts:
    with run.site.warehouse.read() as connection:
        of_the_date = lookups.runs_of(connection, run.as_of)
    later = [row for row in of_the_date if row.run_id > run.run_id and row.status in runs.ON_RECORD]
    own = {name: getattr(run.row, name) for name in RunFacts.__annotations__ if hasattr(run.row, name)}
    return RunFacts(**own, replaced_by_run_id=later[0].run_id if later else None)


def explain(run: StoredRun, exposure_id: str) -> Explanation:
    score = _published(run, exposure_id)
    book = _own_book(run, score["exposure_id"])
    [exposure], [standing] = _records(book.exposures), _records(book.standing)
    findings, unrecognised = run_findings.of_exposure(run, score["exposure_id"], exposure["currency"])
    with run.site.warehouse.read() as connection:
        capital = exports.score(connection, run.row, list(FOR_CAPITAL), score["exposure_id"])
    overrides = _records(book.overrides[["row", "lgd", "reason", "approved_by", "expires"]])
    found = Explanation(
        score=score,
        capital=capital,
        run=facts(run),
        exposure={"row": standing["row"], **exposure, "rate": standing["rate"]},
        collateral=_records(book.links[_ITEM.split()]),
        guarantees=_records(book.guarantees[_GUARANTEE.split()]),
        not_recognised=unrecognised,
        override=overrides[0] if score["method"] == "override" and overrides else None,
        findings=findings,
    )
    if standing["version"] >= 0:
        version = run.versions[standing["version"]]
        found.model = _record_of(version, run)
        _add_workings(found, book, version)
    _check(found, book, run)
    return found


def _published(run: StoredRun, exposure_id: str) -> dict[str, Any]:
    storable = exposure_id.replace("\0", "\ufffd").encode(errors="replace").decode()
    with run.site.warehouse.read() as connection:
        for spelling in (storable, storable.strip()):
            if score := lookups.score(connection, run.row, spelling):
                return score
        similar = lookups.identifiers_starting(connection, run.row, storable.strip(), 10)
    raise NoSuchExposure(run, storable, similar)


def _own_book(run: StoredRun, exposure_id: str) -> Book:
    shard = run.book(run.shard_of(exposure_id))
    positions = np.flatnonzero(shard.exposures["exposure_id"] == exposure_id)
    if not len(positions):
        raise Refused(
            f'The warehouse has "{exposure_id}" in run {run.run_id}, and the archive does not. '
            f"lgd replay --run {run.run_id} shows all that differs."
        )
    return shard.take(positions)


def _record_of(version: Version, run: StoredRun) -> dict[str, Any]:
    """The approval is the one that stood when the run began, whatever was decided later."""
    approval = None
    for moment in (run.row.finished_at or run.row.started_at, run.row.started_at):
        known = [event for event in version.events if event.recorded_at <= moment]
        approval = approvals.in_force(known, run.as_of).get(version.label, approval)
    return {
        "model_version": version.label,
        "estimator": version.estimator,
        "author": version.author,
        "approved_by": approval and approval.actor,
        "approved_at": approval and approval.recorded_at,
        "effective_from": approval and approval.effective_from,
        "reason": approval and approval.reason,
        "status": version.status,
        "events": [asdict(event) for event in version.events],
    }


def _add_workings(found: Explanation, book: Book, version: Version) -> None:
    policy, score = version.policy, found.score
    drivers = derive(book, policy)
    cover = cover_of(book, policy)
    _add_protection(found, book, policy, cover)
    looked_up = {name: column_named(drivers, name) for name in sorted(policy.lookup_drivers)}
    [found.drivers] = _records(drivers[list(DERIVED_DRIVERS)].assign(**looked_up, **book.macro))
    found.limits = {"min_coverage": policy.min_coverage, "coverage_cap": policy.coverage_cap}
    if score["method"] == "foundation":
        found.portions = workings.foundation_portions(book, policy, cover)
        found.why_foundation = workings.why_foundation(book, policy)
    elif score["method"] != "fallback":
        override = found.override["lgd"] if found.override else None
        found.portions = workings.floor_portions(book, policy, cover, score["defaulted"])
        try:
            inputs = waterfall.model_inputs(book, drivers, version.predictor)
        except Refused as error:
            # A pickled model may not outlive an upgrade. Its published prediction and the rest still stand.
            found.steps = workings.steps(score, drivers, policy, override)
            found.warnings.append(f"The path through the model cannot be shown. {error}")
            return
        found.drivers = _records(inputs)[0] | found.drivers if len(inputs.columns) else found.drivers
        found.path = version.predictor.explain(inputs)
        [stressed] = predict_in_downturn(version.predictor, policy, inputs, np.array([score["lgd_model"]]))
        found.steps = workings.steps(score, drivers, policy, override, float(stressed))


def _add_protection(found: Explanation, book: Book, policy: Policy, cover: ExposureCover) -> None:
    """Each link's and guarantee's figures, as scoring gives them to lgd_protection."""

    def described(frame: pd.DataFrame, feed: str, names: str, figures: pd.DataFrame) -> list[dict[str, Any]]:
        given = [name for name in FEEDS[feed].under_regime if frame[name].notna().any()]
        return _records(frame[[*names.split(), *given]].join(figures[_COVER.split()].reset_index(drop=True)))

    rows = protection_rows(book, policy, cover, np.array([found.score["method"] == "fallback"]))
    links = workings.valued_links(book, policy, cover)
    found.collateral = described(links, "collateral", f"{_ITEM} {_TERMS}", rows[: len(links)])
    found.guarantees = described(book.guarantees, "guarantees", _GUARANTEE, rows[len(links) :])
    ended = rows[len(links) + len(book.guarantees) :][book.set_aside["fault"].isna().to_numpy()]
    found.ended = _records(ended[["kind", "protection_id", "type", "value", "reason"]])
    if policy.rules:
        found.exposure |= _records(book.regime_columns)[0]
        found.sources = workings.sources(policy.rules)


def _check(found: Explanation, book: Book, run: StoredRun) -> None:
    """Workings that do not lead to the published row must not pass for its explanation."""
    if found.warnings:
        return
    try:
        again = waterfall.score(book, run.versions).scores
    except Refused:
        return
    published = pd.DataFrame([found.score | found.capital])
    shard = run.shard_of(found.score["exposure_id"])
    columns = page_cache.value(run, "columns", list[str], lambda: published_columns(run, shard))
    differing = [name for name in columns if not agree(published[name], again[name]).all()]
    found.reproduced = not differing
    if differing:
        found.warnings.append(
            "Scored again from the archive, this exposure differs from its published row in "
            f"{', '.join(differing)}. lgd replay --run {run.run_id} shows how."
        )


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    days = {name: frame[name].dt.date for name in frame.select_dtypes("datetime").columns}
    rows = frame.assign(**days).astype(object).where(frame.notna(), None).to_numpy().tolist()
    return [dict(zip(frame.columns, row, strict=True)) for row in rows]
