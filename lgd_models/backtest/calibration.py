"""Are the estimates too low? Errors are realised less estimated (ECB 2019, 2.6.2.1; Loterman 2013, 3.3.1).

Power is the chance of an amber or red light, were the estimates too low by `material_bias`.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from lgd_models.backtest.metrics import varies
from lgd_models.backtest.results import Result, lit
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Floats, rounded


def t_test(
    estimated: Floats,
    realised: Floats,
    settings: BacktestSettings,
    *,
    name: str = "t",
    two_sided: bool = False,
    development_spread: float = 0.0,
    shared_error: float = 0.0,
) -> Result:
    """T = sqrt(N) mean(d) / sd(d).

    A small sample of high LGDs often holds no cure at all, and so understates its own spread. For the
    verdict and the power, sd(d) is therefore at least `development_spread`.

    `shared_error` is the standard deviation of an error that all cases share, and so does not average out.
    """
    errors, n, sides = realised - estimated, len(realised), 1 + two_sided
    result = Result(name=name, n=n)
    if n:
        result = replace(result, value=float(realised.mean()), expected=float(estimated.mean()))
    if not (varies(errors) or (n > 1 and rounded(shared_error) > 0)):
        return lit(result, settings)

    def p_value(statistic: float) -> float:
        return float(sides * stats.t.sf(abs(statistic) if two_sided else statistic, n - 1))

    spread = errors.std(ddof=1)
    standard_error = np.hypot(max(spread, development_spread) / np.sqrt(n), shared_error)
    statistic = float(errors.mean() / np.hypot(spread / np.sqrt(n), shared_error))
    critical = stats.t.isf(settings.amber / sides, n - 1)
    # SciPy's noncentral t gives NaN far out in the tail, where the power has long been 1.
    shift = min(settings.material_bias / standard_error, critical + 30)
    result = replace(
        result,
        statistic=statistic,
        p_value=p_value(statistic),
        verdict_p=p_value(errors.mean() / standard_error),
        power=float(stats.nct.sf(critical, n - 1, shift)),
    )
    return lit(result, settings)


def wilcoxon_test(estimated: Floats, realised: Floats, settings: BacktestSettings) -> Result:
    """The signed-rank test. It only advises: skewed errors fail it even when their mean is 0."""
    errors = realised - estimated
    result = Result(name="wilcoxon", n=len(errors))
    if varies(errors):
        outcome = stats.wilcoxon(errors, alternative="greater")
        signed = np.count_nonzero(errors)
        result = replace(
            result,
            statistic=float(outcome.statistic),
            p_value=float(outcome.pvalue),
            power=_wilcoxon_power(errors - errors.mean() + settings.material_bias, settings.amber),
            value=float(outcome.statistic / (signed * (signed + 1) / 2)),
            expected=0.5,
        )
    return lit(result, settings)


def _wilcoxon_power(errors: Floats, level: float) -> float:
    """The statistic counts the pairs of errors with a positive sum, and is close to normal."""
    n = len(errors)
    positive_with = 1 - np.searchsorted(np.sort(errors), -errors, side="right") / n
    critical = n * (n + 1) / 4 + stats.norm.isf(level) * np.sqrt(n * (n + 1) * (2 * n + 1) / 24)
    spread = max(n**1.5 * positive_with.std(), 1e-9)
    return float(stats.norm.sf((critical - n * (n + 1) / 2 * positive_with.mean()) / spread))
