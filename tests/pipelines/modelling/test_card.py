"""What the card says of a trained model."""

import numpy as np
import pandas as pd
import pytest

COVER = np.linspace(0, 2, 150).round(3)
LGD = 0.7 - 0.3 * COVER + 0.3 * ((COVER > 1) & (COVER < 1.3)) + np.resize([0.02, -0.02], 150)


def train(bank, estimator, *options):
    data = bank.file("past.csv", pd.DataFrame({"coverage_ratio": COVER, "lgd": LGD}))
    result = bank.train(
        "coverage_ratio", "--data", data, "--target", "lgd", "--folds", 2, *options, estimator=estimator
    )
    return result.json, (bank.folder / f"reports/models/{result.json['model_version']}.html").read_text()


def test_the_card_warns_of_a_rise_and_prices_small_trees_as_training_would(bank):
    free, card = train(bank, "regression_tree")
    assert "More cover raises the LGD" in card and "More cover raises the LGD" in free["cautions"][0]
    assert all(f"up to {leaves} leaves" in card for leaves in (8, 16, 32))
    small, _ = train(bank, "regression_tree", "--param", "max_leaves=8")
    assert free["small_trees"][0] == {"max_leaves": 8, "rmse": pytest.approx(small["metrics"]["rmse"])}
    assert small["metrics"]["rmse"] > free["metrics"]["rmse"]


def test_a_monotone_scorecard_is_drawn_band_by_band(bank):
    trained, card = train(bank, "scorecard", "--param", "monotonic.Coverage Ratio=-1")
    (characteristic,) = bank("model", "show", "m@1", "--json").json["model"]["characteristics"]
    assert all(f"{100 * points:+.2f}</td>" in card for points in characteristic["points"])
    assert card.count('<div style="width') == len(characteristic["points"]) > 3
    assert trained["cautions"] == [] and "coverage_ratio never raised the LGD" in card
