"""A night's totals, as the gates and the runs table have them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from lgd_models.scoring.groups import terms_of_total
from lgd_models.values import Floats

Totals = Mapping[str, float]
Sums = dict[str, int | float | list[float]]
"""Those of a piece of the book: counts, and amounts as terms whose total does not depend on the pieces."""
DIGITS = 3


def of_scores(scores: pd.DataFrame) -> Sums:
    ead, fallback = scores["ead"].to_numpy(), (scores["method"] == "fallback").to_numpy()
    return {
        "exposures": len(scores),
        "fallback_exposures": int(fallback.sum()),
        "ead": terms_of_total(ead),
        "fallback_ead": terms_of_total(ead[fallback]),
        "defaulted_ead": terms_of_total(ead[scores["defaulted"].to_numpy()]),
        "loss": terms_of_total(ead * scores["lgd_final"].to_numpy()),
    }


def of_sources(scores: pd.DataFrame, sources: pd.Series) -> dict[str, Sums]:
    """The same for each named source of the exposures."""
    columns = scores[["ead", "method", "defaulted", "lgd_final"]]
    return {str(name): of_scores(own) for name, own in columns.groupby(sources.array, observed=True)}


def added_up(pieces: Iterable[Sums]) -> dict[str, int | float]:
    """Counts stay whole numbers."""
    terms: dict[str, list[int | float]] = defaultdict(list)
    for piece in pieces:
        for name, value in piece.items():
            terms[name] += value if isinstance(value, list) else [value]
    return {name: sum(own) if isinstance(own[0], int) else math.fsum(own) for name, own in terms.items()}


def of_night(validated: Totals, shards: Iterable[Sums]) -> dict[str, float]:
    """What validation counted, with the shards' totals added up."""
    totals = {**validated, **added_up(shards)}
    return totals | ({"weighted_lgd": totals["loss"] / totals["ead"]} if totals["ead"] else {})


def by_source(shards: Iterable[Mapping[str, Sums]]) -> dict[str, dict[str, int | float]]:
    pieces = defaultdict(list)
    for shard in shards:
        for source, sums in shard.items():
            pieces[source].append(sums)
    return {source: added_up(pieces[source]) for source in sorted(pieces)}


def ratios(amounts: Floats, ead: Floats) -> dict[float, int]:
    """How often each amount per unit of EAD occurs, to DIGITS significant digits.

    Their median shows a feed in the wrong unit even on a first night.
    """
    both = (amounts > 0) & (ead > 0)
    ratio = np.clip(amounts[both] / ead[both], 1e-100, 1e100)
    unit = 10 ** (np.floor(np.log10(ratio)) - DIGITS + 1)
    counts = pd.Series(np.round(ratio / unit) * unit).value_counts(sort=False)
    return dict(zip(counts.index.tolist(), counts.tolist(), strict=True))


def median_of(counts: Counter[float]) -> float:
    values = sorted(counts)
    ranks, size = np.cumsum([counts[value] for value in values]), counts.total()
    low, high = np.searchsorted(ranks, [(size + 1) // 2, size // 2 + 1])
    return float(values[low] + values[high]) / 2


def bad_of_all(totals: Totals, bad: Mapping[str, int], rows: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    """For each feed, its bad rows and all its rows. An exposure can still fall back after validation."""
    lost = int(totals["fallback_exposures"] + totals["rows_rejected"] + totals["rows_merged"])
    return {feed: (lost if feed == "exposures" else bad[feed], count) for feed, count in rows.items()}
