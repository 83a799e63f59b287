import numpy as np
import pandas as pd
import pytest

from lgd_models.estimators import neighbours
from tests.estimators.books import defaults, fit

PAST, LGD = defaults(90)
PAST = PAST.assign(age=PAST["age"].fillna(3), senior=np.arange(90) % 4 > 0)
NEW = defaults(12, seed=1)[0].fillna(3).assign(senior=np.arange(12) % 2 > 0)


def similarity(measure, counts, a, b):
    """Moura's equations 8 to 12, pair by pair."""
    if measure == "goodall":
        rarer = counts[counts <= counts[a]]
        return (a == b) * (1 - (rarer * (rarer - 1)).sum() / (90 * 89))
    if a == b or measure == "hamming":
        return float(a == b)
    first, second = (counts[a], counts[b]) if measure == "iof" else (90 / counts[a], 90 / counts[b])
    return 1 / (1 + np.log(first) * np.log(second))


def by_the_paper(row, measure, obligors, k):
    distance = 0
    for name in ("collateral", "senior"):
        counts = PAST[name].value_counts()
        distance += (
            PAST[name].map({b: 1 - similarity(measure, counts, row[name], b) for b in counts.index}) / 2
        )
    for name in ("coverage", "age"):
        distance += (PAST[name] - row[name]).abs() / PAST[name].std(ddof=0) / 2
    cases = pd.DataFrame({"distance": distance, "lgd": LGD, "obligor": obligors})
    nearest = cases.sort_values("distance").drop_duplicates("obligor").head(k)
    far = nearest["distance"]
    return np.average(nearest["lgd"], weights=1 / ((far - far.min()) / (far.max() - far.min()) + 1))


@pytest.mark.parametrize("measure", ["hamming", "goodall", "iof", "of"])
@pytest.mark.parametrize(
    "obligors", [np.arange(90), np.maximum(np.arange(90) // 2, 36)], ids=["own", "shared"]
)
@pytest.mark.parametrize("tree_rows", [1, 1_000], ids=["search tree", "all pairs"])
def test_it_equals_the_papers_formulas(measure, obligors, tree_rows, monkeypatch):
    monkeypatch.setattr(neighbours, "TREE_ROWS", tree_rows)
    expected = [by_the_paper(row, measure, obligors, 5) for _, row in NEW.iterrows()]
    assert fit("knn", PAST, LGD, obligors, k=5, distance=measure).predict(NEW) == pytest.approx(expected)


def test_ties_fall_the_same_way_in_a_small_batch_and_a_large_one(monkeypatch):
    estimator = fit("knn", PAST[["collateral"]].assign(band=PAST["age"] // 10), LGD, k=4)
    new = NEW[["collateral"]].assign(band=NEW["age"] // 10)
    few = estimator.predict(new)
    monkeypatch.setattr(neighbours, "TREE_ROWS", 1)
    assert estimator.predict(new).tolist() == few.tolist()


def test_an_explanation_lists_the_neighbours_by_their_training_row():
    frame = pd.DataFrame({"x": [0.0, 10, 11, 14]})
    model = fit("knn", frame, [0.9, 0.1, 0.2, 0.6], k=2, weighted=False).model_
    lines = model.explain(pd.DataFrame({"x": [13.0]}))
    assert [line.split(",")[0] for line in lines] == [
        "training row 4: LGD 0.6",
        "training row 3: LGD 0.2",
        "LGD = 0.4",
    ]


def test_k_and_the_cases_are_limited_with_a_note():
    assert fit("knn", PAST, LGD, np.arange(90) % 3, k=5).notes_ == [
        "k is 3, not 5: there are no more obligors."
    ]
    estimator = fit("knn", PAST, LGD, max_cases=30)
    assert len(estimator.model_.formula.target) == 30 and "30 of 90" in estimator.notes_[0]
