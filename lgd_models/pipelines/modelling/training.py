"""Trains a model and stores it as a new version, with its evidence and its card."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import tomli_w

from lgd_models.config.documents import parse_toml
from lgd_models.development.evidence import Recipe, Summary
from lgd_models.development.fitting import develop, estimator_for
from lgd_models.development.targets import predicts
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.card import store_card
from lgd_models.pipelines.modelling.evidence import evidence_files
from lgd_models.pipelines.modelling.training_data import (
    DataRequest,
    only_in_default,
    policy_text,
    training_set,
)
from lgd_models.registry.registry import check_name_and_author
from lgd_models.registry.version import Version
from lgd_models.scoring.policy import Policy

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    version: Version
    summary: Summary
    card: str


def train(
    site: Installation, name: str, request: DataRequest, recipe: Recipe, *, by: str, policy_file: Path | None
) -> Trained:
    check_name_and_author(name, by)
    estimator_for(recipe)
    text = policy_text(site, policy_file)
    policy = Policy.parse(text, policy_file or "The starter policy")
    if request.in_default and not only_in_default(policy):
        text = _for_defaulted(text, policy)
        policy = Policy.parse(text, "The policy")
    data = training_set(site, replace(request, in_default=only_in_default(policy)), policy)
    factor = policy.default_factor
    if only_in_default(policy) and {factor.default, *factor.values.values()} != {1.0}:
        data = data.noting(
            "The policy's default_factor multiplies a model that already knows of the default."
        )
    log.info("Fitting %s, then %d copies for its out-of-fold errors.", recipe.estimator, recipe.folds)
    model, evidence = develop(data, recipe)
    summary = evidence.summary
    version = site.registry.add(
        name,
        model,
        text,
        by=by,
        estimator=summary.estimator,
        examples=data.drivers,
        details={
            "source": summary.source,
            "data_sha256": summary.sha256,
            "cases": summary.cases,
            "rmse": summary.metrics["rmse"],
            **predicts(summary.target),
        },
        evidence=evidence_files(evidence),
    )
    return Trained(version, summary, store_card(site, version.label))


def _for_defaulted(text: str, policy: Policy) -> str:
    """A model that learned from exposures in default must score no others."""
    if "defaulted" in policy.scope:
        raise UsageError(
            "--in-default: the policy's scope covers performing exposures. Set defaulted = [true]."
        )
    document = parse_toml(text, "The policy")
    return tomli_w.dumps({**document, "scope": {**policy.scope, "defaulted": [True]}})
