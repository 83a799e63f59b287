"""Divides cases into segments, and finds for each the cases that it is held against."""

from collections.abc import Iterator

import pandas as pd

from lgd_models.backtest.results import ALL

DIMENSIONS = ("model_version", "bucket", "exposure_class", "collateral_type", "score")


def segments(cases: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The whole, then its parts, named as in "exposure_class=corporate"."""
    yield ALL, cases
    for dimension in DIMENSIONS:
        if dimension in cases:
            for value, part in cases.groupby(dimension, observed=True):
                yield f"{dimension}={value}", part


def against(cases: pd.DataFrame, reference: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Each segment, with the development cases of the same segment."""
    parts = dict(segments(reference))
    for segment, now in segments(cases):
        # Development cases were never published or rescored: both kinds are held against all of them.
        yield (
            segment,
            now,
            reference if segment.startswith("score=") else parts.get(segment, reference.iloc[:0]),
        )


def like_for_like(now: pd.DataFrame, then: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cases whose version has development cases, and development cases with the same mix of versions.

    Otherwise more defaults under the less precise of two sound models would look like deterioration.
    """
    if "model_version" not in now or "model_version" not in then:
        return now, then
    comparable = now[now["model_version"].isin(then["model_version"])]
    if comparable.empty:
        return now, then.iloc[:0]
    wanted = (
        pd.Series(comparable.get("count", 1), comparable.index)
        .groupby(comparable["model_version"].astype(str))
        .sum()
    )
    versions = then["model_version"].astype(str)
    # A version with a handful of cases must not cut down the development sample of all the others.
    common = wanted[wanted >= 0.05 * wanted.sum()] if wanted.max() >= 0.05 * wanted.sum() else wanted
    scale = (versions.value_counts()[common.index] / common).min()
    parts = [(then[versions == version], round(count * scale)) for version, count in wanted.items()]
    drawn = [part if size >= len(part) else part.sample(size, random_state=seed) for part, size in parts]
    return comparable, pd.concat(drawn)
