"""What whoever approves a version must be told. Its card and its approval both show this."""

from dataclasses import dataclass

import numpy as np

from lgd_models.development.cover import CoverCheck, check_cover
from lgd_models.development.evidence import Evidence, Summary
from lgd_models.estimators.model import Model
from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring.policy import Policy

NAMED_DRIVERS = 6


@dataclass(frozen=True)
class ModelReview:
    """`cautions` are reasons to think twice. `passed` says which checks found nothing."""

    cautions: list[str]
    passed: list[str]


def review(model: Predictor, policy: Policy, evidence: Evidence | None) -> ModelReview:
    assert isinstance(model, Model)
    checks = check_cover(model, evidence.drivers if evidence else None)
    tried = "development cases" if evidence else "made-up cases"
    cautions = [text for check in checks for text in _rise(check, tried)]
    cautions += _falling_buckets(policy)
    cautions += _against_the_mean(evidence.summary) if evidence else []
    passed = [
        f"More cover by {check.driver} never raised the LGD, in {check.cases:,} {tried}."
        for check in checks
        if check.largest is None
    ]
    return ModelReview(
        cautions, passed if checks else ["No driver has a name that is known to measure cover."]
    )


def _rise(check: CoverCheck, tried: str) -> list[str]:
    if (rise := check.largest) is None:
        return []
    (before, after), others = rise.lgds, [f"{name} is {value}" for name, value in rise.others.items()]
    named = ", ".join(others[:NAMED_DRIVERS]) + ", among others" * (len(others) > NAMED_DRIVERS)
    share = f"{check.share:.0%}" if check.share >= 0.01 else "under 1%"
    return [
        f"More cover raises the LGD, by up to {100 * (after - before):.2f} points: as {check.driver} goes "
        f"from {rise.covers[0]} to {rise.covers[1]}, the prediction rises from {before:.2%} to {after:.2%}"
        f"{f' where {named}' if named else ''}. Of {check.cases:,} {tried}, {share} would get a higher LGD "
        f"with more cover than they have. Training with --param monotonic.{check.driver}={check.constraint} "
        "prevents it."
    ]


def _falling_buckets(policy: Policy) -> list[str]:
    """A model that behaves is undone by a policy that gives a lower prediction the higher value."""
    if policy.buckets is None or not (falls := -np.diff(policy.buckets.values)).clip(0).any():
        return []
    at, values = int(falls.argmax()), policy.buckets.values
    return [
        f"The policy's buckets are out of order, so more cover can raise the LGD: a prediction just under "
        f"{policy.buckets.bounds[at]:.2%} gets {values[at]:.2%}, and one just over it {values[at + 1]:.2%}."
    ]


def _against_the_mean(summary: Summary) -> list[str]:
    own, mean = summary.metrics["rmse"], summary.metrics_of_mean["rmse"]
    if summary.estimator == "mean" or own is None or mean is None or own < mean - 1e-12:
        return []
    verdict = "does worse than the mean" if own > mean + 1e-12 else "does not beat the mean"
    return [f"This model {verdict}: out of fold its RMSE is {own:.4f}, against {mean:.4f} for the mean."]
