"""Measures the backtest on synthetic workouts: `python benchmarks/backtest.py speed | memory | errors`."""

import argparse
import resource
import time

import numpy as np
import pandas as pd
from scipy import stats

from lgd_models.backtest.battery import backtest, backtest_predictions
from lgd_models.config.backtest import BacktestSettings

SETTINGS = BacktestSettings()
FAULTS = {"sound": {}, "10 points too low": {"bias": 0.1}, "doubled noise": {"noise": 2.0}}


def workouts(generator, size, shape="two peaks", *, bias=0.0, noise=1.0):
    """Predictions that are right on average, unless `bias` is added to the losses."""
    if shape == "normal":
        predicted = generator.uniform(0.2, 0.6, size)
        errors = generator.normal(0, 0.15, size)
    elif shape == "all or nothing":
        predicted = generator.uniform(0.4, 0.6, size)
        errors = generator.binomial(1, predicted) - predicted
    else:
        # Losses pile up near 0 and near 1, with a mean of 40%, or of 75% where high.
        predicted = generator.beta(*((6, 2) if shape == "two peaks, high" else (2, 3)), size).clip(0.02, 0.98)
        errors = generator.beta(predicted * 0.8, (1 - predicted) * 0.8) - predicted
    return pd.DataFrame(
        {
            "predicted": predicted,
            "realised": predicted + bias + noise * errors,
            "ead": generator.lognormal(12, 1, size),
            "model_version": generator.choice(["tree@1", "tree@2"], size),
            "exposure_class": generator.choice(["corporate", "retail_mortgage", "retail_other"], size),
            "collateral_type": generator.choice(["none", "cash", "machinery", "real_estate"], size),
        }
    )


def error_rates(shape, fault, runs, size=300, *, segments=True):
    """For each test, and the verdict, the share of runs in which the whole sample is amber or red."""
    generator, lights = np.random.default_rng(1), []
    for _ in range(runs):
        cases, reference = workouts(generator, size, shape, **FAULTS[fault]), workouts(generator, 1000, shape)
        if segments:
            outcome = backtest_predictions(cases, reference, SETTINGS)
        else:
            outcome = backtest(cases[["predicted", "realised"]], reference, SETTINGS)
        whole = {result.name: result.light for result in outcome.results if result.segment == "all"}
        lights.append(whole | {"verdict": outcome.verdict.light})
    return pd.DataFrame(lights).isin(["amber", "red"]).mean()


def eight_metrics(predicted, realised):
    errors, high = realised - predicted, realised > 0.4
    ranks = stats.rankdata(predicted)
    return [
        np.sqrt(np.mean(errors**2)),
        np.mean(np.abs(errors)),
        (ranks[high].mean() - (high.sum() + 1) / 2) / (~high).sum(),
        np.mean(errors**2),
        1 - np.mean(errors**2) / realised.var(),
        np.corrcoef(predicted, realised)[0, 1],
        np.corrcoef(ranks, stats.rankdata(realised))[0, 1],
        stats.kendalltau(predicted, realised).statistic,
    ]


def cpu_seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def speed():
    generator = np.random.default_rng(1)
    cases, reference = workouts(generator, 10_000), workouts(generator, 10_000)
    data = cases["predicted"].to_numpy(), cases["realised"].to_numpy()
    options = {"paired": True, "vectorized": False, "n_resamples": SETTINGS.draws, "method": "percentile"}
    scipy = cpu_seconds(lambda: stats.bootstrap(data, eight_metrics, **options))
    ours = cpu_seconds(lambda: backtest_predictions(cases, reference, SETTINGS))
    print(f"scipy.stats.bootstrap, eight metrics of one sample: {scipy:.1f} s")
    print(f"Every test on every segment: {ours:.1f} s, or {ours / scipy:.2f} of that")


def memory():
    generator = np.random.default_rng(1)
    cases, reference = workouts(generator, 100_000), workouts(generator, 100_000)
    seconds = cpu_seconds(lambda: backtest_predictions(cases, reference, SETTINGS))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"100,000 workouts against 100,000: {seconds:.0f} s, and a peak of {peak:.2f} GiB")


def errors(runs):
    plan = [("normal", "sound"), ("two peaks, high", "sound"), *(("two peaks", fault) for fault in FAULTS)]
    columns = {
        (shape, fault): error_rates(shape, fault, runs if fault == "sound" else runs // 4)
        for shape, fault in plan
    }
    columns["all or nothing", "sound"] = error_rates("all or nothing", "sound", runs, segments=False)
    print(pd.DataFrame(columns).map("{:.1%}".format).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "memory", "errors"])
    parser.add_argument("--runs", type=int, default=200, help="Simulated backtests of each sound model.")
    arguments = parser.parse_args()
    {"speed": speed, "memory": memory, "errors": lambda: errors(arguments.runs)}[arguments.what]()
