"""Does the model predict worse than it did in development? (Loterman 2013, 3.3.2 and 3.3.3; ECB 2019, 2.6.3).

Power is the chance of an amber or red light, were the errors wider by the share `material_decline`, or
were that share of the model's lead over a random ranking lost.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from lgd_models.backtest.curves import is_high
from lgd_models.backtest.grades import Grades, generalised_auc
from lgd_models.backtest.metrics import LOWER_IS_BETTER, measure, varies
from lgd_models.backtest.resampling import Pool
from lgd_models.backtest.results import Result, lit
from lgd_models.config.backtest import BacktestSettings
from lgd_models.values import Floats, rounded

BOOTSTRAPPED = ("rmse", "mae", "auc", "aoc", "r2", "pearson", "spearman", "kendall")
TESTS = ("f", "ansari_bradley", *BOOTSTRAPPED, "gauc")


@dataclass(frozen=True)
class Outcomes:
    """What a model predicted, beside what was lost. Where it has buckets, those are what is graded."""

    predicted: Floats
    realised: Floats
    bucketed: Floats | None = None

    @classmethod
    def of(cls, cases: pd.DataFrame) -> "Outcomes":
        return cls(
            *(
                cases[name].to_numpy(dtype=np.float64)
                for name in ("predicted", "realised", "bucketed")
                if name in cases
            )
        )

    def table(self, grades: Grades) -> Floats:
        return grades.table(self.predicted if self.bucketed is None else self.bucketed, self.realised)

    def __len__(self) -> int:
        return len(self.realised)

    @property
    def errors(self) -> Floats:
        return self.realised - self.predicted


def deterioration_tests(
    now: Outcomes, then: Outcomes, grades: Grades, settings: BacktestSettings
) -> list[Result]:
    """Every test of TESTS, of the cases `now` against those of development, `then`."""
    if min(len(now), len(then)) < 2:
        results = [Result(name=name, n=len(now)) for name in TESTS]
    else:
        results = [
            _f_test(now.errors, then.errors, settings),
            _ansari_bradley(now.errors, then.errors, settings),
            *_bootstrap_tests(now, then, settings),
            _gauc_test(now, then, grades, settings),
        ]
    return [lit(result, settings, len(then)) for result in results]


def _f_test(now: Floats, then: Floats, settings: BacktestSettings) -> Result:
    variances = float(now.var(ddof=1)), float(then.var(ddof=1))
    result = Result(name="f", n=len(now), value=variances[0], expected=variances[1])
    if not (varies(now) and varies(then)):
        return result
    ratio, freedom = variances[0] / variances[1], np.array([len(now) - 1, len(then) - 1])
    # The variance of heavy-tailed errors is less certain than F assumes: as if there were fewer cases.
    excess = stats.kurtosis(np.concatenate([stats.zscore(now), stats.zscore(then)]))
    effective = freedom / (1 + max(excess, 0) / 2)
    critical = stats.f.isf(settings.amber, *freedom)
    return replace(
        result,
        statistic=ratio,
        p_value=float(stats.f.sf(ratio, *freedom)),
        verdict_p=float(stats.f.sf(ratio, *effective)),
        power=float(stats.f.sf(critical / (1 + settings.material_decline) ** 2, *effective)),
    )


def _ansari_bradley(now: Floats, then: Floats, settings: BacktestSettings) -> Result:
    """It only advises: it centres on medians, and the median of errors with two peaks is unsteady."""
    result = Result(name="ansari_bradley", n=len(now))
    if not (varies(now) and varies(then)):
        return result
    now, then = now - np.median(now), then - np.median(then)
    with np.errstate(divide="ignore", invalid="ignore"):
        outcome = stats.ansari(now, then, alternative="greater")
    ranks = stats.rankdata(np.concatenate([then, then * (1 + settings.material_decline)]))
    scores = np.minimum(ranks, len(ranks) + 1 - ranks).reshape(2, -1)
    effect = (scores[0].mean() - scores[1].mean()) / max(scores.std(), 1e-9)
    return replace(
        result,
        statistic=float(outcome.statistic),
        p_value=float(outcome.pvalue),
        power=_normal_power(effect / np.sqrt(1 / len(now) + 1 / len(then)), settings),
        value=float(np.median(np.abs(now))),
        expected=float(np.median(np.abs(then))),
    )


def _bootstrap_tests(now: Outcomes, then: Outcomes, settings: BacktestSettings) -> list[Result]:
    """Were nothing changed, both samples would come from one pool: how often do two draws differ so much?"""
    mean = float(then.realised.mean())
    found, expected = (measure(side.predicted, side.realised, development_mean=mean) for side in (now, then))
    predicted, realised = np.append(now.predicted, then.predicted), np.append(now.realised, then.realised)
    # Sorted, so that the same cases in another order give the same draws.
    order = np.lexsort((realised, predicted))
    pool = Pool(predicted[order], realised[order], is_high(realised[order], mean))
    generator = np.random.default_rng(settings.seed)
    like_now, like_then = (pool.draw(len(side), settings.draws, generator) for side in (now, then))
    results = []
    for name in BOOTSTRAPPED:
        worse = 1 if name in LOWER_IS_BETTER else -1
        decline = worse * (found[name] - expected[name])
        result = Result(name=name, n=len(now), statistic=decline, value=found[name], expected=expected[name])
        by_chance = worse * (like_now[name] - like_then[name])
        defined = np.isfinite(by_chance)
        testable = np.isfinite(decline) and (name != "auc" or varies(now.predicted))
        if testable and defined.mean() >= 0.5 and varies(by_chance[defined]):
            p_value = float(1 + (rounded(by_chance) >= rounded(decline)).sum()) / int(1 + defined.sum())
            declined = _declined(name, like_now[name], expected[name], settings.material_decline)
            critical = np.quantile(by_chance[defined], 1 - settings.amber)
            power = float((worse * (declined - like_then[name]) > critical)[defined].mean())
            result = replace(result, p_value=p_value, verdict_p=p_value, power=power)
        results.append(result)
    return results


def _declined(name: str, values: Floats, in_development: float, share: float) -> Floats:
    """What a metric's values would be after a material decline."""
    if name in ("rmse", "mae"):
        return values * (1 + share)
    if name == "aoc":
        return values * (1 + share) ** 2
    if name == "r2":
        return 1 - (1 - values) * (1 + share) ** 2
    return values - share * max(in_development - (0.5 if name == "auc" else 0.0), 0.0)


def _gauc_test(now: Outcomes, then: Outcomes, grades: Grades, settings: BacktestSettings) -> Result:
    gauc, spread = generalised_auc(now.table(grades))
    initial, initial_spread = generalised_auc(then.table(grades))
    result = Result(name="gauc", n=len(now), value=gauc, expected=initial)
    if not (rounded(spread) > 0 and np.isfinite(initial)):
        return result
    statistic = (initial - gauc) / spread
    return replace(
        result,
        statistic=statistic,
        p_value=float(stats.norm.sf(statistic)),
        # The ECB's test takes the initial figure as certain, but that too came from a sample.
        verdict_p=float(stats.t.sf((initial - gauc) / np.hypot(spread, initial_spread), len(now) - 1)),
        power=_normal_power(settings.material_decline * max(initial - 0.5, 0) / spread, settings),
    )


def _normal_power(standard_errors: float, settings: BacktestSettings) -> float:
    return float(stats.norm.sf(stats.norm.isf(settings.amber) - standard_errors))
