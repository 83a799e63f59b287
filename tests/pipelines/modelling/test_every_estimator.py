"""Whatever wins a comparison can be approved and score that night."""

import io

import numpy as np
import pandas as pd
import pytest

from lgd_models.estimators.catalogue import NAMES, make_estimator
from lgd_models.pipelines.modelling import training

pytestmark = pytest.mark.slow

FEATURES = ["maturity_years", "industry", "score"]


def book(rows, seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "maturity_years": random.uniform(1, 5, rows).round(2),
            "industry": pd.array(random.choice(["farming", "retail", "shipping"], rows), "str"),
            "score": np.where(random.random(rows) < 0.2, np.nan, random.normal(size=rows).round(2)),
        }
    )
    lgd = (
        0.15 * frame["maturity_years"]
        + 0.3 * (frame["industry"] == "retail")
        + random.normal(-0.3, 0.1, rows)
    )
    return frame, lgd.clip(0, 1).round(4)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.system] * (name in ("blend", "auto")))
        for name in [*NAMES, "logit+ols", "tree+regression_tree", "ols+svr", "auto"]
    ],
)
def test_an_estimator_scores_a_night_as_it_predicted_before_it_was_stored(bank, monkeypatch, name):
    # Drawing the plots of every card would take longer than all else here.
    if name not in ("lookup", "fractional_logit", "knn", "tree+regression_tree", "auto"):
        monkeypatch.setattr(training, "store_card", lambda *_: "")
    (past, lgd), (new, _) = book(150, 0), book(30, 1)
    data = ("--data", bank.file("past.csv", past.assign(lgd=lgd)), "--target", "lgd", "--folds", 2)
    trained = bank.train(",".join(FEATURES), *data, estimator=name).json
    assert bank("model", "approve", "m@1", "--by", "bob", "--from", "2026-09-30").status == 0
    bank.feed(
        "exposures",
        new.assign(exposure_id=[f"E{n:02}" for n in range(30)], ead=1, exposure_class="corporate"),
    )
    bank.night("2026-09-30")
    scores = pd.read_csv(io.StringIO(bank("export", "--as-of", "2026-09-30").out))
    expected = make_estimator(trained["estimator"]).fit(past, lgd, groups=np.arange(150)).predict(new)
    assert scores["lgd_model"].tolist() == pytest.approx(expected.tolist(), abs=1e-9)
    assert name == "mean" or np.ptp(expected) > 0.1


def test_a_changed_pickle_is_refused_before_it_is_unpickled(bank, monkeypatch):
    past, lgd = book(100, 0)
    data = bank.file("past.csv", past.assign(lgd=lgd))
    bank.train("maturity_years", "--data", data, "--target", "lgd", "--folds", 2, estimator="svr")
    pickle = bank.folder / "models/m/1/model.joblib"
    pickle.write_bytes(pickle.read_bytes() + b"\0")
    monkeypatch.setattr("joblib.load", lambda *_: pytest.fail("it was unpickled"))
    result = bank("model", "predict", "m@1", data)
    assert result.status == 4 and "SHA-256" in result.err
