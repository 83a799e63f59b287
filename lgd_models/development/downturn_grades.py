"""The policy's table of downturn LGDs and margins by grade, with its evidence."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.development import downturn
from lgd_models.development.buckets import MIN_DEFAULTS, legal_risk_of, means_by, rounded_up
from lgd_models.development.choices import Choices
from lgd_models.development.downturn import Downturn
from lgd_models.development.grading import propose_grades
from lgd_models.development.margins import margins_by_grade
from lgd_models.development.predicted import Predicted, large_segments
from lgd_models.scoring.policy import MAX_LGD, AddOn, Buckets, DownturnGrades, Policy
from lgd_models.values import Floats, Ints, Mask


def grade_downturn(
    policy: Policy, sample: Predicted, chosen: Downturn, choices: Choices, warnings: list[str]
) -> tuple[Policy, dict[str, Any], float]:
    """The policy with its downturn grades, their evidence, and the defaults' mean margin C."""
    assert policy.buckets is not None
    drivers, predicted, scale = sample.data.all_drivers, sample.placed_at(chosen.macro), policy.buckets
    if choices.grades and chosen.macro:
        scale = propose_grades(predicted, sample.lgd, choices.grades)
    number, count = scale.numbers(predicted), len(scale.values)
    margins = margins_by_grade(sample, number, count, choices.confidence, choices.seed)
    given = rounded_up(choices.margin_a + choices.margin_b)
    table = downturn.downturn_lgds(chosen, sample.lgd, number, margins + given)
    lookup = downturn.by_segment(chosen, sample, number, policy.downturn.by)
    on_top = legal_risk_of(policy.legal_risk, drivers) + lookup.of(drivers)
    measured = table["defaults"] >= MIN_DEFAULTS
    values = _values(scale, number, table["lgd"] - means_by(number, on_top, count), measured)
    grades = DownturnGrades(bounds=scale.bounds, values=values, margins=margins.tolist(), macro=chosen.macro)
    lgds = grades.of(predicted) + on_top

    warnings += _replaced(policy, lookup)
    if chosen.periods and (table["lgd"][measured].diff() < -1e-4).any():
        warnings.append(
            "A grade lost more in the downturn than the next, so LGD may fall as predictions rise."
        )
    if (lgds + margins[number] + given > policy.cap).any() and policy.cap < downturn.LAST_RESORT_CAP:
        warnings.append(f"The cap of {policy.cap:g} cuts the add-ons of the highest grades.")
    table.loc[~measured, ["lgd", "error", "basis"]] = None
    table = table.assign(
        grade=table.index + 1, start=[np.nan, *scale.bounds], margin_c=margins, proposed=values
    )
    evidence = {
        "method": chosen.method,
        "years": list(chosen.years),
        "by": lookup.by,
        "macro": chosen.macro,
        "downturns": [
            {"years": name, "defaults": int(rows.sum()), "average": float(sample.lgd[rows].mean())}
            for name, rows in chosen.periods.items()
        ],
        "grades": table.to_dict("records"),
        "lgd": float(lgds.mean()),
    }
    update = {"downturn_grades": grades, "downturn": lookup, "moc": AddOn(default=given)}
    return policy.model_copy(update=update), evidence, float(margins[number].mean())


def _values(scale: Buckets, number: Ints, lgds: pd.Series, measured: pd.Series) -> list[float]:
    """A grade with too few defaults rises above its bucket's value as all do, held between its neighbours."""
    usual, known = pd.Series(scale.values), lgds.where(measured)
    rise: Floats = (lgds - usual).to_numpy()[number]
    borrowed = (usual + rise.mean()).clip(upper=known.bfill()).clip(lower=known.ffill())
    return [rounded_up(value) for value in known.fillna(borrowed).clip(0, MAX_LGD)]


def _replaced(policy: Policy, lookup: AddOn) -> Iterator[str]:
    if policy.downturn.values and not lookup.values:
        yield f"The downturn add-ons by {policy.downturn.by} give way to those by grade."
    elif lost := sorted(policy.downturn.values.keys() - lookup.values.keys()):
        yield f"The downturn add-on of {', '.join(lost)} has too few defaults, and becomes the default."
    if policy.moc.values:
        yield f"The margins by {policy.moc.by} give way to margins by grade."


def by_method(sample: Predicted, chosen: Downturn, by: str | None, margin: float) -> list[dict[str, Any]]:
    """The add-on that each method gives the whole sample, and each segment, for comparison."""

    def add_ons(rows: Mask) -> dict[str, Any]:
        lgd, hits = sample.lgd[rows], [hit[rows] for hit in chosen.periods.values()]
        impacts = [downturn.observed_impact(lgd, hit) for hit in hits if hit.sum() >= MIN_DEFAULTS]
        return {
            "defaults": len(lgd),
            "average": float(lgd.mean()),
            "observed": max(impacts, default=None),
            "macro": None if chosen.effect is None else max(float(chosen.effect[rows].mean()), 0.0),
            "last_resort": downturn.last_resort(float(lgd.mean()), margin),
        }

    segments = {"all": np.ones(len(sample.lgd), dtype=bool), **large_segments(sample.data.all_drivers, by)}
    return [{"segment": key, **add_ons(rows)} for key, rows in segments.items()]
