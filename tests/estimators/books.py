"""Synthetic defaults for the estimators' tests."""

import json
import pickle

import numpy as np
import pandas as pd

from lgd_models.estimators.catalogue import NAMES, make_estimator
from lgd_models.estimators.predictor import from_json

EVERY = [*NAMES, "logit+ols", "tree+beta", "ols+fractional_logit", "logit+svr"]


def defaults(rows=200, seed=0):
    """A quarter of the LGDs are 0 and some are 1. Age tells nothing, and is sometimes empty."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "coverage": random.uniform(0, 2, rows),
            "collateral": random.choice(["cash", "none", "plant"], rows),
            "age": np.where(random.random(rows) < 0.15, np.nan, random.uniform(0, 20, rows)),
        }
    )
    effect = frame["collateral"].map({"cash": -0.2, "none": 0.3, "plant": 0.0})
    return frame, np.clip(
        0.7 - 0.45 * frame["coverage"] + effect + random.normal(0, 0.1, rows), 0, 1
    ).to_numpy()


def fit(name, frame, lgd, groups=None, preparation=None, **params):
    return make_estimator(name, params=params, preparation=preparation).fit(frame, lgd, groups=groups)


def reloaded(model):
    if (document := model.to_json()) is None:
        return pickle.loads(pickle.dumps(model))
    return from_json(json.loads(json.dumps(document, allow_nan=False, sort_keys=True)), "model.json")


def rmse(predicted, realised):
    return np.sqrt(np.mean((predicted - realised) ** 2))
