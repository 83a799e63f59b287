"""A date's scores in brief: by segment, by bucket, from model to final, and where floors bind."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from lgd_models.analysis import aggregates
from lgd_models.analysis.aggregates import Figures, added, sums_by
from lgd_models.scoring.book import Book, Scorer

SEGMENTS = ("exposure_class", "collateral_type", "method", "defaulted", "model_version")
_COUNTS = ["exposures", "ead", "binding", "binding_ead"]


@dataclass(frozen=True)
class WaterfallStep:
    """The EAD-weighted LGD after a step. All but the last are over the exposures that a model scored."""

    step: str
    change: float | None
    lgd: float


@dataclass(frozen=True)
class Floors:
    """Of the exposures that a model scored. `uplift` is what floors add to their EAD-weighted LGD."""

    exposures: int
    binding: int
    binding_ead_share: float | None
    uplift: float | None


@dataclass(frozen=True)
class ScoreSummary:
    total: Figures
    segments: dict[str, dict[str, Figures]]
    buckets: dict[str, Figures]
    waterfall: list[WaterfallStep]
    floors: dict[str, Floors]
    """By exposure class."""
    all_floors: Floors


def summarise(shards: Iterable[tuple[Book, pd.DataFrame]], versions: Sequence[Scorer]) -> ScoreSummary:
    parts = defaultdict(list)
    for book, scores in shards:
        amounts = aggregates.amounts(scores)
        for by in SEGMENTS:
            parts[by].append(sums_by(amounts, aggregates.segment(scores, by)))
        parts["buckets"].append(sums_by(amounts, aggregates.buckets(scores, versions)))
        steps = aggregates.steps(scores, book, versions)
        parts["steps"].append(sums_by(steps, scores["exposure_class"][steps.index]))
    sums = {name: added(some) for name, some in parts.items()}
    total, buckets = Figures.of(sums["method"].sum()), _figures(sums["buckets"])
    return ScoreSummary(
        total=total,
        segments={by: _figures(sums[by]) for by in SEGMENTS},
        buckets={label: buckets[label] for label in sorted(buckets, key=aggregates.bucket_order)},
        waterfall=_waterfall(sums["steps"].sum(), total),
        floors={str(name): _floors(row) for name, row in sums["steps"].iterrows()},
        all_floors=_floors(sums["steps"].sum()),
    )


def _figures(sums: pd.DataFrame) -> dict[str, Figures]:
    largest_first = sums.sort_values("ead", ascending=False, kind="stable")
    return {str(name): Figures.of(row) for name, row in largest_first.iterrows()}


def _waterfall(sums: pd.Series, total: Figures) -> list[WaterfallStep]:
    if not sums["ead"] or total.lgd is None:
        return []
    after = {**(sums.drop(_COUNTS) / sums["ead"]).to_dict(), "foundation_and_fallback": total.lgd}
    before = [None, *after.values()]
    return [
        WaterfallStep(step, None if was is None else lgd - was, lgd)
        for (step, lgd), was in zip(after.items(), before, strict=False)
    ]


def _floors(sums: pd.Series) -> Floors:
    ead = float(sums["ead"])
    return Floors(
        exposures=int(sums["exposures"]),
        binding=int(sums["binding"]),
        binding_ead_share=float(sums["binding_ead"]) / ead if ead else None,
        uplift=float(sums["floor"] - sums["overrides"]) / ead if ead else None,
    )
