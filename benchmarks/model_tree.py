"""The model tree against Weka's M5P, on cpu.arff and the same folds.

    python benchmarks/model_tree.py [--repeats 10]

It needs Debian's `weka` package. The exit status is 1 if the mean RMSE is over 5% above Weka's.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import arff
from sklearn.model_selection import KFold

from lgd_models.estimators.catalogue import make_estimator


def weka_predictions(jar, train, test):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "train.arff"), Path(folder, "test.arff")]
        for path, rows in zip(paths, (train, test), strict=True):
            header = "".join(f"@attribute {name} numeric\n" for name in rows)
            path.write_text(f"@relation cpu\n{header}@data\n{rows.to_csv(header=False, index=False)}")
        command = [
            "java",
            "-cp",
            jar,
            "weka.classifiers.trees.M5P",
            "-t",
            paths[0],
            "-T",
            paths[1],
            "-p",
            "0",
        ]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(words[2]) for words in map(str.split, printed.splitlines()) if words and words[0].isdigit()]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--jar", type=Path, default="/usr/share/java/weka.jar")
    parser.add_argument("--data", type=Path, default="/usr/share/doc/weka/examples/cpu.arff")
    options = parser.parse_args()
    if not (options.jar.exists() and options.data.exists()):
        parser.error("Weka was not found. Install Debian's weka package, or give --jar and --data.")
    table = pd.DataFrame(arff.loadarff(options.data)[0])
    drivers, target = table.iloc[:, :-1], table.iloc[:, -1].to_numpy()
    errors = np.empty((options.repeats, 2))
    for seed in range(options.repeats):
        predicted = np.empty((2, len(table)))
        for train, test in KFold(10, shuffle=True, random_state=seed).split(table):
            fitted = make_estimator("model_tree").fit(drivers.iloc[train], target[train])
            predicted[0, test] = fitted.predict(drivers.iloc[test])
            predicted[1, test] = weka_predictions(options.jar, table.iloc[train], table.iloc[test])
        errors[seed] = np.sqrt(np.mean((predicted - target) ** 2, axis=1))
        print("10-fold RMSE, seed {}: model_tree {:.2f}, M5P {:.2f}".format(seed, *errors[seed]), flush=True)
    ours, theirs = errors.mean(axis=0)
    print(f"Mean: model_tree {ours:.2f}, M5P {theirs:.2f}, ratio {ours / theirs:.3f}")
    sys.exit(int(ours > 1.05 * theirs))


if __name__ == "__main__":
    main()
