"""How auto and the readable models stand against scikit-learn's estimators, on two sets of real losses.

    python benchmarks/accuracy.py FOLDER

Each cell has the RMSE, and how far it is above that of the best yardstick. Whole sets are cross-validated
in 5 folds. Small samples are random draws of 100 to 200 cases, each judged on all other cases.
"""

import sys
from pathlib import Path

import numpy as np
from real_losses import bank_failures, sba_charge_offs, yardsticks

from lgd_models.development.comparison import ComparedCases, predict_folds
from lgd_models.development.folds import Fold, grouped_folds
from lgd_models.estimators.catalogue import make_estimator

DRAWS = 12


def small_samples(cases):
    for seed, size in enumerate(np.linspace(100, 200, DRAWS).astype(int)):
        rows = np.random.default_rng(seed).permutation(cases)
        yield Fold(str(size), rows[:size], rows[size:])


def column(cases, folds, monotonic):
    rivals = {"the mean": make_estimator("mean"), **yardsticks()}
    ours = {f"`{name}`": make_estimator(name) for name in ("auto", "forest", "boosting")}
    for name in ("auto", "scorecard", "regression_tree"):
        ours[f"`{name}`, constrained"] = make_estimator(name, params={"monotonic": monotonic})
    predictions, errors = predict_folds(rivals | ours, cases, folds)
    if errors:
        sys.exit(str(errors))
    realised = np.concatenate([cases.realised[fold.test] for fold in folds])
    rmse = {
        name: np.sqrt(np.mean((np.concatenate(each) - realised) ** 2)) for name, each in predictions.items()
    }
    best = min(rmse[name] for name in rivals)
    return {name: f"{value:.4f} ({value / best - 1:+.1%})" for name, value in rmse.items()}


def main(folder):
    sets = {
        "SBA": (sba_charge_offs(folder / "sba-504/loans.csv"), {"ApprovalFiscalYear": 1}),
        "FDIC": (bank_failures(folder / "fdic/failures.csv"), {"deposit_share": 1}),
    }
    columns = {}
    for title, ((drivers, lgd, _), monotonic) in sets.items():
        cases = ComparedCases(drivers, lgd)
        columns[f"{title}, {len(lgd):,} cases"] = column(cases, grouped_folds(len(lgd), folds=5), monotonic)
        columns[f"{title}, 100 to 200"] = column(cases, list(small_samples(len(lgd))), monotonic)
    print(f"| RMSE | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name in next(iter(columns.values())):
        print(f"| {name} | {' | '.join(cells[name] for cells in columns.values())} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
