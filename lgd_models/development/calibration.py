"""Proposes a policy: grades and their values, the downturn, margins and in-default factors."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lgd_models.development import downturn
from lgd_models.development.buckets import (
    MIN_DEFAULTS,
    TENTHS,
    bucket_table,
    bucket_values,
    legal_risk_of,
    legal_risk_once,
    means_by,
    rounded_up,
)
from lgd_models.development.choices import Choices, Economy
from lgd_models.development.default_factors import default_factors
from lgd_models.development.downturn_grades import by_method, grade_downturn
from lgd_models.development.downturn_years import spans
from lgd_models.development.grading import grade_tests, propose_grades
from lgd_models.development.predicted import Predicted
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import Blocked
from lgd_models.scoring.policy import MAX_LGD, Buckets, CalibrationRecord, Policy
from lgd_models.workout.averages import long_run_average, yearly_averages

MIN_YEARS = 5


@dataclass(frozen=True)
class Proposal:
    policy: Policy
    evidence: dict[str, Any] = field(default_factory=dict)


def check_sample(data: TrainingSet) -> None:
    if len(data) < MIN_DEFAULTS:
        raise Blocked(f"{data.account()} Calibration needs {MIN_DEFAULTS} defaults. Add more.")
    if (average := long_run_average(data.realised)) > MAX_LGD:
        raise Blocked(
            f"{data.source}: {data.target} averages {average:,.4g}, so it is no LGD. Give fractions."
        )


def calibrate(
    policy: Policy,
    sample: Predicted,
    snapshots: Predicted | None,
    choices: Choices,
    economy: Economy | None = None,
) -> Proposal:
    """`snapshots` are exposures in default, each with the LGD of its later flows."""
    data, warnings, economy = sample.data, list[str](), economy or Economy()
    check_sample(data)
    years = yearly_averages(data.cases["default_date"], data.realised, data.weights)
    if len(years) < MIN_YEARS:
        warnings.append(f"The defaults have dates in {len(years)} years, which is no long run.")
    policy, of_buckets = _best_estimates(policy, sample, choices, warnings)
    chosen = downturn.choose(
        sample, choices.downturn_years, economy.on_downturn_date, economy.years, warnings
    )
    missed = set(economy.years) & set(years["year"]) - set(choices.downturn_years)
    if choices.downturn_years and missed:
        warnings.append(f"--downturn-years leaves out {spans(missed)}, among the macro feed's worst.")
    policy, of_downturn, margin_c = grade_downturn(policy, sample, chosen, choices, warnings)
    margin = policy.moc.default + margin_c
    reference, worst = downturn.reference_value(years[years["defaults"] >= MIN_DEFAULTS])
    if of_downturn["lgd"] + margin < reference:
        warnings.append("The downturn LGD with its margin is under the reference value. Explain why.")
    factor_by = choices.factor_by or policy.default_factor.by
    factor, factors = default_factors(policy, snapshots, factor_by, warnings)
    if factors and snapshots:
        warnings += [f"In-default factors: {note}" for note in snapshots.data.notes if note not in data.notes]
    record = CalibrationRecord(as_of=data.last_day, defaults=len(data), sha256=data.sha256)
    evidence = {
        "data": data.account(),
        "sha256": record.sha256,
        "defaults": len(data),
        "long_run_average": long_run_average(data.realised),
        "years": years.to_dict("records"),
        **of_buckets,
        "downturn": {
            **of_downturn,
            "segments": by_method(sample, chosen, policy.downturn.by, margin),
            "reference_value": reference,
            "reference_years": worst,
            "proposed_years": list(economy.years),
            "worst_years": dict(economy.worst_years),
        },
        "margins": {
            "a": choices.margin_a,
            "b": choices.margin_b,
            "c": margin_c,
            "confidence": choices.confidence,
            "total": margin,
        },
        "default_factor": {"by": factor.by, "segments": factors},
        "warnings": [*data.notes, *warnings],
    }
    return Proposal(policy.model_copy(update={"default_factor": factor, "calibrated_on": record}), evidence)


def _best_estimates(
    policy: Policy, sample: Predicted, choices: Choices, warnings: list[str]
) -> tuple[Policy, dict[str, Any]]:
    """Buckets and legal-risk add-ons with which each bucket's mean best estimate is its long-run average."""
    drivers, current = sample.data.all_drivers, policy.buckets or TENTHS
    if choices.grades:
        current = propose_grades(sample.placed, sample.lgd, choices.grades)
        if len(current.values) < choices.grades:
            warnings.append(
                f"The defaults support {len(current.values)} of the {choices.grades} grades: further ones "
                f"would have under {MIN_DEFAULTS} defaults, or not differ from their neighbours."
            )
    table, number = bucket_table(current, sample.placed, sample.lgd), current.numbers(sample.placed)
    if thin := int((table["defaults"] < MIN_DEFAULTS).sum()):
        warnings.append(
            f"{thin} of {len(table)} buckets have under {MIN_DEFAULTS} defaults. They keep their values, "
            "held between those of their neighbours."
        )
    lookup, said = legal_risk_once(
        policy, drivers, list(sample.data.drivers.columns), table, number, sample.lgd
    )
    legal_risk = legal_risk_of(lookup, drivers)
    table["legal_risk"] = means_by(number, legal_risk, len(table))
    values = bucket_values(table, table["legal_risk"].to_numpy())
    # LGD is never below the long-run average (CRE36.83), and the model that scores is not its copies.
    level = (values[current.numbers(sample.scored)] + legal_risk).mean()
    lift = max(round(float(sample.lgd.mean() - level), 10), 0.0)
    buckets = Buckets(
        bounds=current.bounds, values=[min(rounded_up(each + lift), MAX_LGD) for each in values]
    )
    tests = grade_tests(number, sample.placed, sample.lgd, drivers)
    warnings += [*said, *_failed(tests)]
    table = table.assign(grade=table.index + 1, proposed=buckets.values).join(tests)
    return (
        policy.model_copy(update={"buckets": buckets, "legal_risk": lookup}),
        {"buckets": table.to_dict("records"), "bucket_lift": lift},
    )


def _failed(tests: pd.DataFrame) -> list[str]:
    remedies = {
        "differs": "Grades that lost no more than the one below, within chance: {}. Try --grades.",
        "homogeneous": "Grades that are not homogeneous: {}. Try more grades, or a further driver.",
    }
    failed = {test: tests.index[~tests[test]] + 1 for test in remedies}
    return [
        text.format(", ".join(map(str, failed[test]))) for test, text in remedies.items() if len(failed[test])
    ]
