"""Steps 3 to 7: from a book's drivers to its LGDs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.columns import PROTECTION_COLUMNS, SCORE_COLUMNS
from lgd_models.scoring.cover import ExposureCover, cover_of, remaining_years
from lgd_models.scoring.downturn import add_ons, predict_in_downturn
from lgd_models.scoring.drivers import defaulted, derive
from lgd_models.scoring.groups import categorical
from lgd_models.scoring.policy import DERIVED_DRIVERS, Policy
from lgd_models.scoring.protection import protection_rows
from lgd_models.scoring.regulation.catalogue import REGIMES
from lgd_models.scoring.regulation.floors import floor_parts, foundation_parts, has_floor, is_foundation
from lgd_models.scoring.regulation.risk_weights import indicative, substituted
from lgd_models.values import Floats, Ints, Mask, column_named

METHODS = ["model", "override", "foundation", "fallback"]
STEPS_3_TO_7 = [name for name, column in SCORE_COLUMNS.items() if column.of_model]


@dataclass(frozen=True)
class Remark:
    """Exposures, by position, on which a model could not do its usual work."""

    rule: Literal["empty_driver", "unseen_category", "no_prediction"]
    version: str
    driver: str | None
    positions: Ints


@dataclass(frozen=True)
class Scored:
    scores: pd.DataFrame
    """The columns of SCORE_COLUMNS."""
    remarks: list[Remark]
    protection: pd.DataFrame | None = None
    """The columns of PROTECTION_COLUMNS, in the order of the exposures, where they were asked for."""


def score(book: Book, versions: Sequence[Scorer], *, protection: bool = False) -> Scored:
    """A row for each exposure, in the book's order. `book.standing["version"]` points into `versions`."""
    covering = book.standing["version"].to_numpy()
    parts, remarks, listed = [], [], []
    for position in np.unique(covering) if len(book) else [0]:
        rows = np.flatnonzero(covering == position)
        part = book if len(rows) == len(book) else book.take(rows)
        if position < 0:
            policy = policy_of_uncovered(versions)
            cover = cover_of(part, policy)
            scores = _uncovered(part, policy, cover)
        else:
            policy = versions[position].policy
            cover = cover_of(part, policy)
            scores, found = _covered(part, versions[position], cover)
            remarks += [replace(remark, positions=rows[remark.positions]) for remark in found]
        parts.append(scores.assign(**_for_capital(part, policy, cover, scores)).set_axis(rows))
        if protection:
            own = protection_rows(part, policy, cover, (scores["method"] == "fallback").to_numpy())
            listed.append(own.assign(exposure=rows[own["exposure"].to_numpy()]))
    whole = parts[0] if len(parts) == 1 else pd.concat(parts).sort_index()
    whole = whole.reset_index(drop=True).astype({"collateral_type": "category"})
    return Scored(
        whole.assign(**_described(book, versions))[list(SCORE_COLUMNS)],
        remarks,
        pd.concat(listed).sort_values("exposure", kind="stable")[list(PROTECTION_COLUMNS)]
        if listed
        else None,
    )


def policy_of_uncovered(versions: Sequence[Scorer]) -> Policy:
    """For exposures that no version covers: the highest fallback LGD in force, and no collateral."""
    highest = max(version.policy.fallback_lgd for version in versions)
    return Policy(cap=highest, fallback_lgd=highest)


def model_inputs(book: Book, drivers: pd.DataFrame, predictor: Predictor) -> pd.DataFrame:
    """The drivers that a model needs, each in the form that it reads."""
    columns = {}
    for name, kind in predictor.drivers.items():
        as_number = column_named(book.numbers, name) if kind == "number" else None
        columns[name] = column_named(drivers, name) if as_number is None else as_number
    return pd.DataFrame(columns, index=drivers.index)


def estimate(
    lgd_model: Floats, drivers: pd.DataFrame, policy: Policy, in_downturn: Floats | None = None
) -> dict[str, Floats]:
    """Steps 4 to 6. `lgd_with_addons` is the figure that an override replaces and the floor raises.

    `in_downturn` is the prediction at the downturn's macro values, where that differs from `lgd_model`.
    """
    bucketed = policy.buckets.of(lgd_model) if policy.buckets else np.clip(lgd_model, 0, 1)
    legal_risk = policy.legal_risk.of(drivers)
    factor = np.where(drivers["defaulted"], policy.default_factor.of(drivers), 1.0)
    graded = lgd_model if in_downturn is None else in_downturn
    downturn, moc = add_ons(policy, drivers, graded, bucketed, factor)
    best_estimate = np.minimum((bucketed + legal_risk) * factor, policy.cap)
    return {
        "lgd_model": lgd_model,
        "lgd_bucketed": bucketed,
        "addon_legal_risk": legal_risk,
        "lgd_best_estimate": best_estimate,
        "addon_downturn": downturn,
        "addon_moc": moc,
        "lgd_with_addons": np.minimum(best_estimate + downturn + moc, policy.cap),
    }


def _covered(book: Book, version: Scorer, cover: ExposureCover) -> tuple[pd.DataFrame, list[Remark]]:
    policy = version.policy
    drivers = derive(book, policy)
    usable, in_default = book.standing["usable"].to_numpy(), drivers["defaulted"].to_numpy()
    foundation = usable & is_foundation(drivers["exposure_class"], book.regime_columns["treatment"], policy)
    lgd_model, in_downturn, remarks = _predict(book, drivers, version, usable & ~foundation)
    modelled = ~np.isnan(lgd_model)

    steps = estimate(lgd_model, drivers, policy, in_downturn)
    steps["lgd_floor"] = np.where(
        has_floor(in_default, policy), floor_parts(book, policy, cover).average, 0.0
    )
    override = np.full(len(book), np.nan)
    override[book.overrides["exposure"].to_numpy()] = book.overrides["lgd"].to_numpy()
    overridden = modelled & ~np.isnan(override)
    before_floor = np.where(overridden, override, steps["lgd_with_addons"])
    own = np.maximum.reduce([before_floor, steps["lgd_floor"], steps["lgd_best_estimate"] * in_default])

    otherwise = np.where(foundation, foundation_parts(book, policy, cover).average, policy.fallback_lgd)
    method = np.select(
        [overridden, modelled, foundation],
        [METHODS.index(name) for name in ("override", "model", "foundation")],
        METHODS.index("fallback"),
    )
    scores = drivers[[name for name in DERIVED_DRIVERS if name in SCORE_COLUMNS]].assign(
        **{name: np.where(modelled, steps[name], np.nan) for name in STEPS_3_TO_7},
        lgd_final=np.where(modelled, own, otherwise),
        elbe=np.where(in_default, np.where(modelled, steps["lgd_best_estimate"], otherwise), np.nan),
        method=categorical(method, METHODS),
    )
    # 0.15 + 0.08 + 0.02 is a hair under 0.25 in binary, which a reader's "= 0.25" would miss.
    return scores.round(dict.fromkeys(("lgd_best_estimate", "lgd_floor", "lgd_final", "elbe"), 12)), remarks


def _predict(
    book: Book, drivers: pd.DataFrame, version: Scorer, wanted: Mask
) -> tuple[Floats, Floats, list[Remark]]:
    """Step 3, today and in the downturn. NaN for exposures that are not wanted, or cannot be scored."""
    rows, (lgd_model, in_downturn) = np.flatnonzero(wanted), np.full((2, len(book)), np.nan)
    if not len(rows):
        return lgd_model, in_downturn, []
    inputs = model_inputs(book, drivers, version.predictor).take(rows).reset_index(drop=True)
    prediction = version.predictor.assess(inputs)
    lacking = np.logical_or.reduce([np.zeros(len(rows), dtype=bool), *prediction.missing.values()])
    stressed = predict_in_downturn(version.predictor, version.policy, inputs, prediction.values)
    scored = ~lacking & np.isfinite(prediction.values) & np.isfinite(stressed)
    lgd_model[rows[scored]], in_downturn[rows[scored]] = prediction.values[scored], stressed[scored]

    def remarks() -> Iterator[Remark]:
        for name, empty in prediction.missing.items():
            yield Remark("empty_driver", version.label, name, rows[empty])
        for name, unseen in prediction.unseen.items():
            yield Remark("unseen_category", version.label, name, rows[unseen & scored])
        yield Remark("no_prediction", version.label, None, rows[~scored & ~lacking])

    return lgd_model, in_downturn, [remark for remark in remarks() if len(remark.positions)]


def _uncovered(book: Book, policy: Policy, cover: ExposureCover) -> pd.DataFrame:
    in_default = defaulted(book.exposures["default_date"], book.as_of)
    numbers = [name for name, column in SCORE_COLUMNS.items() if column.type == "number"]
    return pd.DataFrame(np.nan, index=book.exposures.index, columns=numbers).assign(
        defaulted=in_default,
        guaranteed=np.minimum(cover.guarantees.total, cover.exposure_value),
        collateral_type=categorical(np.full(len(book), -1), ["none"]),
        lgd_final=policy.fallback_lgd,
        elbe=np.where(in_default, policy.fallback_lgd, np.nan),
        method=categorical(np.full(len(book), METHODS.index("fallback")), METHODS),
    )


def _for_capital(book: Book, policy: Policy, cover: ExposureCover, scores: pd.DataFrame) -> dict[str, Floats]:
    """The parts of the exposure value, and the indicative figures. A fallback row is unsecured."""
    years = book.exposures["maturity_years"].to_numpy()
    if policy.regime:
        dated = np.isnan(years) & book.regime_columns["maturity_date"].notna().to_numpy()
        years = np.where(dated, remaining_years(book), years)
    loss, weight = indicative(book, scores["lgd_final"].to_numpy(), scores["elbe"].to_numpy(), years)
    if policy.regime:
        # An own estimate already includes its guarantors.
        substitutes = ((scores["method"] == "foundation") & ~scores["defaulted"]).to_numpy()
        weight = np.where(substitutes, substituted(weight, book, cover), weight)
    parts = cover.parts(secured=(scores["method"] != "fallback").to_numpy())
    return {
        "expected_loss": loss,
        "risk_weight": weight,
        "exposure_value": cover.exposure_value,
        "unsecured": parts.pop("unsecured"),
        **{f"secured_{name}": amounts for name, amounts in parts.items()},
        "guaranteed_share": cover.guaranteed_share,
    }


def _described(book: Book, versions: Sequence[Scorer]) -> dict[str, pd.Series]:
    """The columns that say which exposure a row is, and what scored it."""
    covering, regimes = book.standing["version"].to_numpy(), list(REGIMES)
    of_version = [regimes.index(each.policy.regime) if each.policy.regime else -1 for each in versions]
    nothing = categorical(np.full(len(book), -1), [])
    own = ("exposure_id", "obligor_id", "exposure_class", "ead", "seniority")
    return {
        **{name: book.exposures[name] for name in own},
        **{name: book.standing.get(name, nothing) for name in ("source", "attributes")},
        "model_version": categorical(covering, [version.label for version in versions]),
        "regime": categorical(np.array([*of_version, -1])[covering], regimes),
    }
