"""Every estimator on SBA 504 charge-offs, in cross-validation and out of time.

python benchmarks/comparison.py FOLDER/sba-504/loans.csv [NAME ...]
"""

import sys

import pandas as pd
from real_losses import sba_charge_offs, yardsticks

from lgd_models.development.comparison import ComparedCases, predict_folds, scores
from lgd_models.development.folds import grouped_folds, time_folds
from lgd_models.estimators.catalogue import NAMES, make_estimator

OURS = [*NAMES, "logit+ols", "tree+regression_tree", "ols+boosting", "auto"]


def main(file, names):
    drivers, lgd, dates = sba_charge_offs(file)
    cases = ComparedCases(drivers, lgd)
    estimators = {name: make_estimator(name) for name in names} | yardsticks()
    columns = {}
    for title, folds in (("10-fold", grouped_folds(len(lgd))), ("out of time", time_folds(dates))):
        table = scores(*predict_folds(estimators, cases, folds), cases, folds)
        for metric in ("rmse", "mae", "spearman"):
            columns[title, metric] = {score.estimator: score.metrics[metric] for score in table}
        print(title, [fold.label for fold in folds], [score.error for score in table if score.error])
    print(pd.DataFrame(columns).round(4).to_string())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or OURS)
