"""Sums of scores by segment, bucket and step. Those of shards add up to those of the book."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.groups import categorical, mapped
from lgd_models.values import rounded

UNKNOWN = "(not known)"
# The bounds of the bands that stand in where a policy has no buckets.
_BANDS = rounded(np.arange(1, 10) / 10)


@dataclass(frozen=True)
class Figures:
    """Expected loss and RWA are of the exposures that have a risk weight, whose EAD is `rated_ead`."""

    exposures: int
    fallbacks: int
    ead: float
    lgd: float | None
    rated_ead: float
    expected_loss: float | None
    rwa: float | None

    @classmethod
    def of(cls, sums: pd.Series) -> "Figures":
        return cls(
            exposures=int(sums["exposures"]),
            fallbacks=int(sums["fallbacks"]),
            ead=float(sums["ead"]),
            lgd=float(sums["loss"] / sums["ead"]) if sums["ead"] else None,
            rated_ead=float(sums["rated_ead"]),
            expected_loss=float(sums["expected_loss"]) if sums["rated"] else None,
            rwa=float(sums["rwa"]) if sums["rated"] else None,
        )


def amounts(scores: pd.DataFrame) -> pd.DataFrame:
    """For each exposure, what `Figures` needs the sums of."""
    ead, rated = scores["ead"], scores["expected_loss"].notna()
    columns = {
        "exposures": 1,
        "fallbacks": scores["method"] == "fallback",
        "ead": ead,
        "loss": ead * scores["lgd_final"],
        "rated": rated,
        "rated_ead": ead * rated,
        "expected_loss": scores["expected_loss"],
        "rwa": ead * scores["risk_weight"],
    }
    return pd.DataFrame(columns).astype("float64").fillna(0.0)


def segment(scores: pd.DataFrame, by: str) -> pd.Series:
    if by == "defaulted":
        return categorical(scores[by].to_numpy(int), ["performing", "defaulted"])
    return scores[by]


def sums_by(values: pd.DataFrame, *keys: pd.Series) -> pd.DataFrame:
    """Indexed by text, so that the sums of shards with different categories can be added."""
    named = [key.rename(f"key {n}") for n, key in enumerate(keys)]
    sums = values.groupby(named, observed=True, dropna=False).sum()
    labels = sums.index.to_frame().astype("str").fillna(UNKNOWN)
    return sums.set_axis(pd.MultiIndex.from_frame(labels) if len(keys) > 1 else pd.Index(labels["key 0"]))


def added(sums: Iterable[pd.DataFrame]) -> pd.DataFrame:
    every = pd.concat(sums)
    return every.groupby(level=every.index.names).sum()


def buckets(scores: pd.DataFrame, versions: Sequence[Scorer]) -> pd.Series:
    """Each exposure's bucket as text: its value, a band where the policy has none, or else the method."""
    banded = scores["model_version"].isin([each.label for each in versions if not each.policy.buckets])
    value = scores["lgd_bucketed"].to_numpy()
    # A bucket's value is never negative, which leaves -1 to -10 to stand for the bands.
    band = -1 - np.searchsorted(_BANDS, rounded(value), side="right")
    value = np.where(banded & ~np.isnan(value), band, value)
    codes, distinct = pd.factorize(value)
    labels = [f"{v * 100:g}%" if v >= 0 else f"{(-1 - v) * 10:g}% to {-v * 10:g}%" for v in distinct]
    codes = np.where(codes < 0, len(labels) + (scores["method"] == "fallback"), codes)
    merged, names = pd.factorize(np.array([*labels, "foundation", "fallback"]))
    return categorical(merged[codes], names.tolist())


def bucket_order(label: str) -> tuple[float, bool]:
    return (float(label.partition("%")[0]), " " in label) if "%" in label else (math.inf, label == "fallback")


def steps(scores: pd.DataFrame, book: Book, versions: Sequence[Scorer]) -> pd.DataFrame:
    """Where a model scored: EAD times the LGD after each step, and whether the floor binds."""
    cap = mapped(scores["model_version"], {each.label: each.policy.cap for each in versions})
    with_addons = scores["lgd_best_estimate"] + scores["addon_downturn"] + scores["addon_moc"]
    override = book.overrides.set_index("exposure")["lgd"].reindex(scores.index)
    before_floor = override.where(scores["method"] == "override", np.minimum(with_addons, cap))
    floored = np.maximum(before_floor, scores["lgd_floor"])
    after = {
        "model": scores["lgd_model"],
        "bucket": scores["lgd_bucketed"],
        "legal_risk": scores["lgd_bucketed"] + scores["addon_legal_risk"],
        "default_factor": scores["lgd_best_estimate"],
        "downturn": scores["lgd_best_estimate"] + scores["addon_downturn"],
        "moc": with_addons,
        "cap": np.minimum(with_addons, cap),
        "overrides": before_floor,
        "floor": floored,
        "elbe": scores["lgd_final"],
    }
    binds = (rounded(floored) > rounded(before_floor)) & (rounded(floored) >= rounded(scores["lgd_final"]))
    weighted = pd.DataFrame(after).mul(scores["ead"], axis=0)
    weighted = weighted.assign(
        exposures=1, ead=scores["ead"], binding=binds, binding_ead=scores["ead"] * binds
    )
    return weighted[scores["lgd_model"].notna()].astype("float64")
