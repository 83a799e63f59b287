"""Stability of the published book, against development and against last quarter.

A book is a frame with the columns that make segments, in which a row stands for `count` exposures.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.backtest.results import NO_REFERENCE, Result
from lgd_models.backtest.segments import against, like_for_like, segments
from lgd_models.backtest.stability import bucket_counts, driver_bins, psi_test, tally
from lgd_models.config.backtest import BacktestSettings


def bucket_shifts(
    book: pd.DataFrame, development: pd.DataFrame, last_quarter: pd.DataFrame, settings: BacktestSettings
) -> list[Result]:
    book, last_quarter = (each[each["bucket"].notna()] for each in (book, last_quarter))
    return [
        _labelled(psi_test(name, bucket_counts(now), bucket_counts(then), settings), segment)
        for name, earlier in (("psi", development), ("psi_last_quarter", last_quarter))
        for segment, now, then in _pairs(name, book, earlier, settings)
    ]


def driver_shifts(
    driver: str,
    book: pd.DataFrame,
    development: pd.DataFrame,
    last_quarter: pd.DataFrame,
    settings: BacktestSettings,
) -> list[Result]:
    """Each frame has a row for each exposure, with the driver as `value`."""
    return [
        _labelled(
            psi_test(f"{name}:{driver}", *tally(*driver_bins(now["value"], then["value"])), settings), segment
        )
        for name, earlier in (("psi", development), ("psi_last_quarter", last_quarter))
        for segment, now, then in _pairs(name, book, earlier, settings)
        if not segment.startswith(f"{driver}=")
    ]


def _pairs(
    name: str, book: pd.DataFrame, earlier: pd.DataFrame, settings: BacktestSettings
) -> Iterable[tuple[str, pd.DataFrame, pd.DataFrame]]:
    for segment, now, then in against(book, earlier):
        if not segment.startswith("bucket="):
            yield (
                (segment, *like_for_like(now, then, settings.seed)) if name == "psi" else (segment, now, then)
            )


def _labelled(result: Result, segment: str) -> Result:
    if not result.n:
        return replace(result, segment=segment, reason="no book was published for this quarter")
    if result.reason == NO_REFERENCE and result.name.startswith("psi_last_quarter"):
        return replace(result, segment=segment, reason="no such exposures were published last quarter")
    return replace(result, segment=segment)


def shares(book: pd.DataFrame, last_quarter: pd.DataFrame) -> list[dict[str, Any]]:
    """For each segment, the shares of its exposures that fell back, were overridden and were floored."""
    before = dict(segments(last_quarter))
    return [
        {
            "segment": segment,
            "exposures": int(now["count"].sum()),
            **_shares(now, ""),
            **_shares(before.get(segment, now.iloc[:0]), "_last_quarter"),
        }
        for segment, now in segments(book)
        if len(now)
    ]


def _shares(book: pd.DataFrame, suffix: str) -> dict[str, float | None]:
    flags = {name: book["method"] == name for name in ("fallback", "override")} | {"floored": book["floored"]}
    return {
        name + suffix: float(np.average(flag, weights=book["count"])) if len(book) else None
        for name, flag in flags.items()
    }
