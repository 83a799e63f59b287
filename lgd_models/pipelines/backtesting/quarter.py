"""Gathers a quarter's sample, its references and its books, tests them, and renders the report."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.backtest import in_default, sample
from lgd_models.backtest.battery import Backtest, backtest, no_cases
from lgd_models.backtest.grades import Grades
from lgd_models.backtest.quarters import Quarter
from lgd_models.backtest.results import ALL
from lgd_models.development.evidence import Evidence
from lgd_models.pipelines.backtesting.estimates import estimates_before_default, estimates_in_default
from lgd_models.pipelines.backtesting.recent import Cohort, examine_cohort, examine_recovery_rates
from lgd_models.pipelines.backtesting.stability import Books
from lgd_models.pipelines.defaults.workouts import Workouts, load_workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence
from lgd_models.registry.version import Version
from lgd_models.reports.backtest import Background, backtest_page
from lgd_models.warehouse import backtests

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tested:
    """`sample` has every workout that closed in the window, tested or left out."""

    backtest: Backtest
    background: Background
    sample: pd.DataFrame
    page: str
    details: dict[str, Any]


def examine(site: Installation, quarter: Quarter, as_of: date, *, closed_by_publication: bool) -> Tested:
    settings, workouts = site.home.settings.backtest, load_workouts(site, as_of, or_later=True)
    workouts.check_usable()
    versions = {version.label: version for version in site.registry.versions()}
    closed = workouts.table[sample.closed_in(workouts.table, quarter, settings.window_months)]
    log.info("Backtesting %s on %s closed workouts.", quarter, f"{len(closed):,}")
    every = estimates_before_default(site, workouts, closed, versions).assign(
        **closed[["default_id", "exposure_id", "ead"]], realised=closed["realised_lgd"]
    )
    books = Books.of(site, quarter)
    used = {label: versions[label] for label in sorted({*every["model_version"].dropna(), *books.labels})}
    evidence = {label: found for label, version in used.items() if (found := load_evidence(version))}
    buckets = _buckets(used)
    every["bucket"] = pd.Series(buckets.named(every["bucketed"]), every.index).where(every["left_out"].isna())
    cases, development = every[every["left_out"].isna()], _development(used, evidence, buckets)

    further, shares = books.stability(
        buckets, development.assign(bucket=buckets.named(development["fitted"])), evidence
    )
    for years in in_default.YEARS:
        later = estimates_in_default(site, workouts, closed, versions, years).drop(columns="score")
        further += in_default.in_default_tests(
            later.assign(bucket=buckets.named(later["bucketed"])), years, settings
        )
    cohort = examine_cohort(site, workouts, quarter, versions, buckets)
    further += [*cohort.results, *examine_recovery_rates(site, workouts, every, versions)]
    tested = development[development["model_version"].isin(cases["model_version"])]
    result = backtest(cases, tested, settings, further, buckets)
    caveats = [*_caveats(every, cohort, workouts, versions, evidence), *cohort.notes]
    if workouts.feeds_date != as_of:
        caveats.insert(
            0, f"No workouts were delivered for {as_of}, so the feeds are those of {workouts.feeds_date}."
        )
    if not closed_by_publication:
        caveats.insert(0, "No publication has closed this quarter, so it is tested as of its last day.")
    result = replace(result, verdict=replace(result.verdict, notes=[*caveats, *result.verdict.notes]))

    background = _background(quarter, workouts, every, cohort, settings.window_months, shares)
    history = _history(site, quarter, result)
    page = backtest_page(
        result, background, settings, history=history, synthetic=site.home.settings.synthetic
    )
    details = {
        "notes": result.verdict.notes,
        "metrics": {name: None if np.isnan(value) else value for name, value in result.metrics[ALL].items()},
        "sample": background.counts,
        "shares": shares,
        "inputs": workouts.inputs,
        "settings": settings.model_dump(),
    }
    return Tested(result, background, every.astype({"bucket": "str"}), page, details)


def _buckets(versions: Mapping[str, Version]) -> Grades:
    """The policies' own buckets, where all have them and there are few in all. Else the ECB's segments."""
    tables = [version.policy.buckets for version in versions.values()]
    return Grades.given([value for table in tables if table for value in table.values] if all(tables) else [])


def _development(
    versions: Mapping[str, Version], evidence: Mapping[str, Evidence], buckets: Grades
) -> pd.DataFrame:
    """`bucketed` is that of the out-of-fold prediction, and `fitted` that of the version itself.

    The book is held against the latter: each fold's tree has other leaves, which would look like a shift.
    """
    texts = dict.fromkeys(("model_version", "exposure_class", "collateral_type"), "str")
    parts = [
        no_cases()
        .reindex(columns=["predicted", "realised", "bucketed", "fitted", "ead", *texts])
        .astype(texts)
    ]
    for label, found in evidence.items():
        version = versions[label]
        segments = found.drivers.reindex(columns=list(texts)).assign(model_version=label).astype(texts)
        figures = {
            "bucketed": found.cases["predicted"].to_numpy(),
            "fitted": version.predictor.assess(found.drivers).values,
        }
        own = version.policy.buckets
        bucketed = {name: own.of(values) if own else values.clip(0, 1) for name, values in figures.items()}
        parts.append(found.cases[["predicted", "realised", "ead"]].assign(**bucketed, **segments))
    cases = pd.concat(parts, ignore_index=True)
    return cases.assign(bucket=buckets.named(cases["bucketed"]))


def _caveats(
    every: pd.DataFrame,
    cohort: Cohort,
    workouts: Workouts,
    versions: Mapping[str, Version],
    evidence: Mapping[str, Evidence],
) -> list[str]:
    cases = every[every["left_out"].isna()]
    records = {label: version.policy.calibrated_on for label, version in versions.items()}
    until = {label: pd.Timestamp(each.as_of) for label, each in records.items() if each and each.as_of}

    def in_calibration(tested: pd.DataFrame) -> int:
        dates = workouts.table["default_date"][tested.index]
        return sum(
            int(((tested["model_version"] == label) & (dates <= day)).sum()) for label, day in until.items()
        )

    learned = sum(
        int(((cases["model_version"] == label) & cases["default_id"].isin(found.cases["default_id"])).sum())
        for label, found in evidence.items()
    )
    counts = {
        "Workouts that were never published, and were scored from the defaults feed": (
            cases["score"] == "rescored"
        ).sum(),
        "Workouts that their model learned from, which flatters it": learned,
        "Workouts that were in their policy's calibration, by their dates, which flatters it": in_calibration(
            cases
        ),
        "Recent defaults, in t_cohort, that were in their policy's calibration": in_calibration(cohort.cases),
        "Closed workouts that were left out, for the reasons given with the sample": len(every) - len(cases),
        "Unusable defaults in the feed, which lgd realised lists": workouts.left_out.get("unusable", 0),
    }
    return [f"{text}: {count:,}." for text, count in counts.items() if count]


def _background(
    quarter: Quarter,
    workouts: Workouts,
    every: pd.DataFrame,
    cohort: Cohort,
    months: int,
    shares: list[dict[str, Any]],
) -> Background:
    tested, left = every[every["left_out"].isna()], every[every["left_out"].notna()]
    counts = {
        "Closed in the window": len(every),
        "Tested against a published score": int((tested["score"] == "published").sum()),
        "Tested against a score from the defaults feed": int((tested["score"] == "rescored").sum()),
        **{f"Left out: {why}": int(count) for why, count in left["left_out"].value_counts().items()},
        "Still open at the quarter's end": int(sample.open_at_end(workouts.table, quarter).sum()),
        **cohort.counts,
        "Unusable defaults in the feed, of any date": workouts.left_out.get("unusable", 0),
    }
    unusable = workouts.findings.query("feed == 'defaults' and consequence == 'left_out'")
    description = (
        f"The workouts that closed from {quarter.window_start(months)} to {quarter.last_day}, "
        f"with the feeds as of {workouts.as_of}. "
        "Each is held against the earliest score published in the year before its default. "
        "t_cohort takes the defaults dated in that window instead, with the open ones at their projection."
    )
    left_out = [
        *zip(left["default_id"], left["left_out"], strict=True),
        *zip(unusable["key"].fillna(""), unusable["message"], strict=True),
    ]
    return Background(str(quarter), description, counts, left_out, shares)


def _history(site: Installation, quarter: Quarter, result: Backtest) -> pd.DataFrame:
    """This quarter's lights and those before it. Later ones would change the page on every rerun."""
    with site.warehouse.read() as connection:
        earlier = [(stored.quarter, "verdict", stored.verdict) for stored in backtests.verdicts(connection)]
        earlier += backtests.lights(connection)[["quarter", "name", "light"]].itertuples(
            index=False, name=None
        )
    now = [(test.name, test.light) for test in result.results if test.segment == ALL]
    rows = [(str(quarter), name, light) for name, light in [("verdict", result.verdict.light), *now]]
    return pd.DataFrame(
        [*rows, *(row for row in earlier if row[0] < str(quarter))], columns=["quarter", "name", "light"]
    )
