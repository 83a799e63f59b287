"""Fit and scoring time of every estimator, on synthetic defaults with 20 drivers.

    python benchmarks/estimators.py [--cases 100000] [--scored 100000] [NAME ...]

Times are CPU seconds on one thread. The exit status is 1 if a white box takes over 10 times as long to
fit as a single, untuned scikit-learn CART in the same run.
"""

import argparse
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor
from threadpoolctl import threadpool_limits

from lgd_models.estimators.catalogue import BLACK_BOXES, NAMES, make_estimator

LIMIT = 10
TWO_STAGES = ("logit+ols", "tree+ols", "ols+regression_tree")


def synthetic_defaults(cases, seed):
    """15 numbers (one a tenth empty) and 5 categories. About a third of the LGDs are 0."""
    random = np.random.default_rng(seed)
    drivers = pd.DataFrame(random.normal(size=(cases, 15)), columns=[f"x{at}" for at in range(15)])
    codes = [random.integers(levels, size=cases) for levels in (2, 4, 6, 10, 20)]
    latent = (
        0.25
        - 0.3 * drivers.x0.clip(-0.5, 1)
        + 0.1 * drivers.x1 * (codes[0] == 1)
        + 0.08 * drivers.x2.abs()
        + 0.05 * drivers.x3
        + 0.15 * (codes[1] == 2)
        - 0.005 * codes[4]
    )
    drivers["x3"] = drivers.x3.mask(random.random(cases) < 0.1)
    for at, values in enumerate(codes):
        drivers[f"c{at}"] = pd.Categorical(np.char.add("level_", values.astype(str)))
    return drivers, np.clip(latent + random.normal(0, 0.3, cases), 0, 1).to_numpy()


def timed(call, *arguments):
    start = time.process_time()
    result = call(*arguments)
    return result, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=[*NAMES, *TWO_STAGES])
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--scored", type=int, default=100_000)
    options = parser.parse_args()
    drivers, lgd = synthetic_defaults(options.cases, seed=0)
    book, realised = synthetic_defaults(options.scored, seed=1)
    _, cart = timed(DecisionTreeRegressor(random_state=0).fit, pd.get_dummies(drivers), lgd)
    print(f"One scikit-learn CART fits {options.cases:,} cases in {cart:.1f} s.\n")
    print(f"| estimator | fit, s | times CART | scoring {options.scored:,}, s | scoring, MB | RMSE |")
    print("|---|--:|--:|--:|--:|--:|")
    slow = []
    for name in options.names:
        fitted, fit = timed(make_estimator(name).fit, drivers, lgd)
        tracemalloc.start()
        predicted, scoring = timed(fitted.predict, book)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        rmse = np.sqrt(np.mean((predicted - realised) ** 2))
        print(
            f"| `{name}` | {fit:.1f} | {fit / cart:.1f} | {scoring:.1f} | {peak:.0f} | {rmse:.4f} |",
            flush=True,
        )
        if fit > LIMIT * cart and name.split("+")[-1] not in BLACK_BOXES:
            slow.append(name)
    if slow:
        sys.exit(f"Over {LIMIT} times CART's time: {', '.join(slow)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
