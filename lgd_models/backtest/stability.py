"""Has the population shifted? The population stability index (ECB 2019, 2.6.4.2)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from lgd_models.backtest.results import Result, lit
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Floats, Ints, category_codes, rounded

BANDS = 10
MAX_CATEGORIES = 20


def psi(now: Floats, then: Floats) -> float:
    """sum (p2 - p1) ln(p2 / p1), over counts.

    A bin that is empty on one side counts half a case there, but never a larger share than it has on the
    other side: a small sample is not expected to hold a rare value.
    """
    used = (now + then) > 0
    p2, p1 = now[used] / now.sum(), then[used] / then.sum()
    p2, p1 = (
        np.where(p2 > 0, p2, np.minimum(0.5 / now.sum(), p1)),
        np.where(p1 > 0, p1, np.minimum(0.5 / then.sum(), p2)),
    )
    return float(((p2 - p1) * np.log(p2 / p1)).sum())


def tally(now: Ints, then: Ints) -> tuple[Floats, Floats]:
    """The counts of two samples of bin numbers."""
    bins = int(max(now.max(initial=0), then.max(initial=0))) + 1
    return np.bincount(now, minlength=bins).astype(float), np.bincount(then, minlength=bins).astype(float)


def bucket_counts(cases: pd.DataFrame) -> Floats:
    """The cases in each bucket. A row stands for `count` cases, or else for one."""
    buckets = cases["bucket"].cat
    return np.bincount(buckets.codes, cases.get("count"), minlength=len(buckets.categories)).astype(float)


def psi_test(name: str, now: Floats, then: Floats, settings: BacktestSettings) -> Result:
    """The shift between two sets of counts, which only advises the verdict.

    The light needs a shift that is both large and significant: in a book of millions every shift is
    significant, and in a sample of fifty every shift is large.
    """
    cases, earlier = int(now.sum()), int(then.sum())
    result = Result(name=name, n=cases)
    if not (cases and earlier):
        return lit(result, settings, earlier)
    index, freedom = psi(now, then), int(np.count_nonzero(now + then)) - 1
    result = replace(result, statistic=index, value=index)
    if freedom:
        # With no shift, PSI times this size is close to chi-squared.
        size = 1 / (1 / cases + 1 / earlier)
        critical = max(stats.chi2.isf(settings.amber, freedom), settings.psi_amber * size)
        power = float(stats.ncx2.sf(critical, freedom, settings.psi_red * size))
        result = replace(result, p_value=float(stats.chi2.sf(index * size, freedom)), power=power)
    result = lit(result, settings, earlier)
    if result.light in ("amber", "red") and rounded(index) < settings.psi_amber:
        return replace(result, light="green", reason=f"significant, but under {settings.psi_amber:g}")
    if result.light == "red" and rounded(index) < settings.psi_red:
        return replace(result, light="amber", reason=f"significant, but under {settings.psi_red:g}")
    return result


def driver_bins(now: pd.Series, then: pd.Series) -> tuple[Ints, Ints]:
    """Bin numbers for a driver: deciles of the earlier sample, or categories. Empty is a bin of its own."""
    if all(
        pd.api.types.is_numeric_dtype(side) and not pd.api.types.is_bool_dtype(side) for side in (now, then)
    ):
        later, earlier = (rounded(side.to_numpy(dtype=np.float64, na_value=np.nan)) for side in (now, then))
        known = earlier[~np.isnan(earlier)]
        levels = np.arange(1, BANDS) / BANDS
        edges = np.unique(np.quantile(known, levels, method="inverted_cdf")) if len(known) else known
        # A value that fills a decile by itself, such as no coverage, is a bin apart from its neighbours.
        peaks = edges[[(known == edge).mean() >= 1 / BANDS for edge in edges]] if len(known) else known
        edges = np.union1d(edges, np.nextafter(peaks, -np.inf))
        return _band(later, edges), _band(earlier, edges)
    return _category_bins(now, then)


def _band(values: Floats, edges: Floats) -> Ints:
    return np.where(np.isnan(values), 0, 1 + np.searchsorted(edges, values))


def _category_bins(now: pd.Series, then: pd.Series) -> tuple[Ints, Ints]:
    (later, later_keys), (earlier, earlier_keys) = category_codes(now), category_codes(then)
    shares = [
        pd.Series(np.bincount(codes[codes >= 0], minlength=len(keys)) / max(len(codes), 1), index=keys)
        for codes, keys in ((later, later_keys), (earlier, earlier_keys))
    ]
    common = shares[0].add(shares[1], fill_value=0).nlargest(MAX_CATEGORIES).index
    # Bin 0 is for empty values, and bin 1 for the rare ones.
    return (
        np.append(common.get_indexer(pd.Index(later_keys)) + 2, 0)[later],
        np.append(common.get_indexer(pd.Index(earlier_keys)) + 2, 0)[earlier],
    )
