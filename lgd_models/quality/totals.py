"""A night's totals, as the gates and the runs table have them."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from lgd_models.scoring.groups import total

Totals = Mapping[str, float]


def of_scores(scores: pd.DataFrame) -> dict[str, float]:
    """Those of one shard. Counts are whole numbers."""
    ead, fallback = scores["ead"].to_numpy(), (scores["method"] == "fallback").to_numpy()
    return {
        "exposures": len(scores),
        "fallback_exposures": int(fallback.sum()),
        "ead": total(ead),
        "fallback_ead": total(ead[fallback]),
        "defaulted_ead": total(ead[scores["defaulted"].to_numpy()]),
        "loss": total(ead * scores["lgd_final"].to_numpy()),
    }


def of_night(validated: Totals, shards: Sequence[Totals]) -> dict[str, float]:
    """What validation counted, with the shards' totals added up."""
    totals = dict(validated)
    for name, first in shards[0].items():
        totals[name] = type(first)(math.fsum(shard[name] for shard in shards))
    return totals | ({"weighted_lgd": totals["loss"] / totals["ead"]} if totals["ead"] else {})


def bad_of_all(totals: Totals, bad: Mapping[str, int], rows: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    """For each feed, its bad rows and all its rows. An exposure can still fall back after validation."""
    lost = int(totals["fallback_exposures"] + totals["rows_rejected"] + totals["rows_merged"])
    return {feed: (lost if feed == "exposures" else bad[feed], count) for feed, count in rows.items()}
