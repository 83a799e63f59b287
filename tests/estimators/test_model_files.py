"""Model files as released, with predictions worked out by hand. They must keep their meaning."""

import numpy as np
import pandas as pd
import pytest

from lgd_models.errors import UsageError
from lgd_models.estimators.predictor import from_json

ROOT = {
    "feature": "coverage",
    "threshold": 0.3,
    "le": {
        "feature": "party",
        "values": ["private_individual"],
        "in": {"value": 0.42},
        "out": {"value": 0.3},
    },
    "gt": {"value": 0.24, "coefficients": {"coverage": -0.08, "industry=oil": 0.5}},
}
TREE = {"kind": "tree", "root": ROOT}
HINGE = {
    "weight": -1.0,
    "factors": [{"feature": "coverage", "above": 0.5}, {"feature": "industry", "values": ["oil"]}],
}
LINEAR = {"kind": "linear", "equation": {"value": 0.0, "terms": [HINGE]}, "link": {"name": "logit"}}
TABLE = {
    "kind": "table",
    "headings": [
        {"feature": "coverage", "edges": [0.3]},
        {"feature": "industry", "values": ["oil", "farms"]},
    ],
    "rows": [{"groups": [], "value": 0.5}, {"groups": [1], "value": 0.2}, {"groups": [1, 0], "value": 0.1}],
}
FLAT = {"formula": {"kind": "tree", "root": {"value": 0.02}}}
BOOK = pd.DataFrame(
    {
        "coverage": [0.1 + 0.2, 0.0, 1.5],
        "party": ["Private Individual", "firm", "firm"],
        "industry": ["farms", "oil", "OIL"],
    }
)


def read(document, **more):
    return from_json({"format": "lgd-model/1", **document, **more}, "model.json")


@pytest.mark.parametrize(
    ("document", "expected"),
    [
        (TREE, [0.42, 0.3, 0.62]),
        (TREE | {"bounds": [0.35, 0.5]}, [0.42, 0.35, 0.5]),
        (LINEAR, [0.5, 0.5, 1 / (1 + np.e)]),
        (TABLE, [0.2, 0.5, 0.1]),
        (
            {"kind": "mixture", "chance": {"formula": TABLE}, "loss": {"formula": TREE}, "no_loss": FLAT},
            [0.1, 0.16, 0.08],
        ),
        (
            {
                "kind": "corrected",
                "base": FLAT,
                "correction": {"formula": TABLE, "bounds": [0.15, 1], "scale": 2, "shift": -0.1},
            },
            [0.32, 0.92, 0.22],
        ),
    ],
)
def test_each_kind_predicts_as_worked_out(document, expected):
    model = read(document)
    assert model.assess(BOOK).values == pytest.approx(expected)
    assert from_json(model.to_json(), "copy").assess(BOOK).values == pytest.approx(expected)


def test_a_tree_reads_as_rules_and_explains_its_path():
    assert read(TREE).describe().splitlines() == [
        "if coverage <= 0.3:",
        "|   if party is private_individual: LGD = 0.4200",
        "|   if party is not private_individual: LGD = 0.3000",
        "if coverage > 0.3: LGD = 0.24 - 0.08 * coverage + 0.5 * [industry is oil]",
    ]
    assert read(TREE).explain(BOOK.iloc[[1]]) == [
        "coverage <= 0.3 (it is 0)",
        "party is not private_individual (it is firm)",
        "LGD = 0.3000",
    ]


def test_an_empty_driver_is_missing_only_where_the_path_needs_it():
    prediction = read(TREE).assess(BOOK.assign(party=None))
    assert prediction.missing["party"].tolist() == [True, True, False]
    assert prediction.values == pytest.approx([np.nan, np.nan, 0.62], nan_ok=True)


def test_a_missing_branch_answers_for_an_empty_value():
    prediction = read(TREE, root=ROOT | {"missing": "le"}).assess(BOOK.assign(coverage=np.nan))
    assert prediction.missing == {} and prediction.values == pytest.approx([0.42, 0.3, 0.3])


def test_new_categories_take_the_known_values_that_predict_highest():
    model = read(TREE, categories={"party": ["firm", "private_individual"], "industry": ["farms", "oil"]})
    prediction = model.assess(BOOK.assign(party=["firm", "trust", "trust"], industry="ships"))
    assert prediction.values == pytest.approx([0.3, 0.42, 0.62])
    assert prediction.unseen["party"].tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (BOOK.drop(columns="party"), 'needs the driver "party"'),
        (BOOK.assign(coverage="high"), "must hold numbers"),
    ],
)
def test_a_frame_that_cannot_be_scored_is_refused(frame, message):
    with pytest.raises(UsageError, match=message):
        read(TREE).assess(frame)


def nested(depth):
    node = {"value": 0.1}
    for _ in range(depth):
        node = {"feature": "x", "threshold": 1, "le": node, "gt": {"value": 0.2}}
    return node


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (TREE | {"format": "lgd-model/2"}, "model.json, format"),
        (TREE | {"kind": "tre"}, 'Did you mean "tree"'),
        (TREE | {"bound": [0, 1]}, 'Did you mean "bounds"'),
        (TREE | {"bounds": [1, 0]}, "lower bound comes first"),
        (TREE | {"root": ROOT | {"gt": {"value": "0.2"}}}, r"root\.gt\.value"),
        (TREE | {"root": ROOT | {"gt": {"value": float("nan")}}}, r"root\.gt\.value.*finite"),
        (TREE | {"root": ROOT | {"gt": None}}, '"threshold" with "le" and "gt"'),
        (TREE | {"root": ROOT | {"missing": "in"}}, '"le" or "gt"'),
        (TREE | {"root": nested(200)}, "limit on depth"),
        (LINEAR | {"link": {"name": "tobit"}}, "lower, sigma, upper"),
        (TABLE | {"rows": TABLE["rows"][1:]}, "to fall back on"),
        (TABLE | {"rows": [*TABLE["rows"], {"groups": [7], "value": 0.1}]}, "not under the headings"),
        ({"kind": "mixture", "chance": FLAT, "loss": FLAT}, "no_loss, formula: it is missing"),
    ],
)
def test_a_wrong_file_is_refused_with_the_place(document, message):
    with pytest.raises(UsageError, match=message):
        read(document)
