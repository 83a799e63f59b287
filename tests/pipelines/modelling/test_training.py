import hashlib
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.evidence import load_evidence

pytestmark = pytest.mark.slow

CASES = {"x": np.arange(100) / 100, "lgd": np.tile([0.1, 0.3], 50) + np.arange(100) / 200}


def evidence(bank, label="m@1"):
    with Installation(Home.open(bank.folder)) as site:
        found = load_evidence(site.registry.get(label))
    return pd.concat([found.cases, found.drivers.add_prefix("driver ")], axis=1)


def from_file(bank, cases, features="x", *more, **options):
    return bank.train(features, "--data", bank.file("past.csv", cases), "--target", "lgd", *more, **options)


def test_a_file_gives_a_version_with_its_evidence_and_card(bank):
    cases = pd.DataFrame({**CASES, "obligor_id": np.arange(100) // 50, "<b>": ["<script>", "b"] * 50})
    cases.loc[[0, 1], "lgd"] = np.nan
    trained = from_file(bank, cases.to_csv(index=False, na_rep="NA"), "x,<b>", estimator="mean").json
    assert (trained["cases"], trained["left_out"]) == (98, {"with an empty lgd": 2})
    # Two obligors make two folds, and each is predicted by the other's mean.
    first, second = cases.groupby("obligor_id")["lgd"].mean()
    assert evidence(bank)["predicted"].tolist() == pytest.approx([second] * 48 + [first] * 50)
    bank("model", "approve", "m@1", "--by", "<i>bob", "--from", "2026-01-01")
    assert bank("model", "card", "m@1").out.strip() == trained["card"]
    card = (bank.folder / "reports/models/m@1.html").read_text()
    assert hashlib.sha256((bank.folder / "past.csv").read_bytes()).hexdigest() in card
    assert "&lt;script&gt; 50%" in card and "&lt;i&gt;bob" in card and "<script" not in card


def test_a_registered_tree_has_a_card(bank, request):
    example = request.config.rootpath / "tests/example"
    bank(
        "model",
        "register",
        example / "model.json",
        "--name",
        "t",
        "--policy",
        example / "policy.toml",
        "--by",
        "ann",
    )
    bank("model", "card", "t@1", "--output", bank.folder / "card.html")
    card = (bank.folder / "card.html").read_text()
    assert (
        card.count('class="leaf"') == 4
        and "coverage_ratio &lt;= 0.3" in card
        and "registered from a file" in card
    )


@pytest.mark.parametrize(
    ("changed", "features", "status", "said"),
    [
        (
            {"lgd": CASES["lgd"] * 100},
            "x",
            3,
            "100 of 100 values of lgd are beyond 3, so they look like percentages",
        ),
        ({"lgd": [0] * 90 + [45] * 10}, "x", 3, "10 of 100 values"),
        ({"lgd": np.nan}, "x", 3, "Left out: 100 with an empty lgd"),
        (
            {"lgd": [0.5] * 90 + ["high"] * 10},
            "x",
            3,
            'row 91, column lgd: "high" is not a number: 10 of 100',
        ),
        ({}, "xx", 2, 'Did you mean "x"?'),
        ({}, "x,LGD", 2, "is the target"),
        ({}, " ", 2, "--features is empty"),
        ({"Write Off": 1}, "x,Write Off", 2, "Write Off is known only after default"),
        ({"sale_price": 1}, "sale_price", 2, "sale_price is known only after default"),
        ({"opened": "2020-01-31"}, "opened", 2, "opened holds dates"),
        ({}, "macro.gdp", 2, "--date"),
    ],
)
def test_a_file_that_cannot_be_learned_from(bank, changed, features, status, said):
    bank.settings += 'known_later = ["Sale price"]'
    result = from_file(bank, {**CASES, **changed}, features)
    assert result.status == status and said in result.err
    assert not (bank.folder / "models").exists()


def test_options_reach_the_estimator(bank):
    cases = {**CASES, "Code": [10, 20] * 50, "rating": ["B", "A"] * 50}
    options = ("--categorical", "code", "--ordered", "Rating=A,B", "--param", "monotonic.x=-1", "--folds", 2)
    from_file(bank, cases, "x,Code,RATING", *options, estimator="boosting")
    assert set(evidence(bank)["driver Code"]) == {"10", "20"}
    new = bank.file("new.csv", {"x": [0.1, 0.9], "code": 10, "rating": "B"})
    low, high = (float(line.split(",")[-1]) for line in bank("model", "predict", "m@1", new).out.split()[1:])
    assert low >= high


def test_workouts_teach_from_the_newest_feeds(bank):
    workouts = bank.history()
    workouts.loc[0, ["resolution_date", "outcome"]] = None
    workouts.loc[1, "ead_at_default"] = 0
    bank.feed("defaults", workouts.astype({"coverage_ratio": str}).replace({"coverage_ratio": {"0.04": "x"}}))
    bank.feed("defaults", workouts[:9], "2026-10-31")
    trained = bank.train("Coverage Ratio").json
    unreadable = int((workouts["coverage_ratio"] == 0.04).sum())
    assert trained["as_of"] == "2026-09-30"
    assert trained["left_out"] == {
        "unusable": 1,
        "still open": 1,
        "with an unusable coverage_ratio": unreadable,
    }
    cases = evidence(bank)
    assert cases["realised"].tolist() == pytest.approx((0.8 - 0.5 * cases["driver coverage_ratio"]).tolist())
    assert bank.train("coverage_ratio", "--include-open").json["cases"] == trained["cases"] + 1


def test_an_undated_extract_is_as_of_its_last_entry(bank):
    workouts = bank.history(30)
    bank.settings += "".join(f'[feeds.{name}]\npath = "feeds/2026-09-30/{name}.csv"\n' for name in bank.feeds)
    bank.feeds.clear()
    assert bank.train("coverage_ratio").json["as_of"] == str(workouts["resolution_date"].max())


@pytest.mark.parametrize(
    ("feature", "said"),
    [
        ("outcome", "known only after default"),
        ("provision", "--in-default"),
        ("months_in_default", "--in-default"),
        ("ead_at_default", "Use ead"),
        ("coverage", 'Did you mean "coverage_ratio"'),
        ("industry", "in no archived night of these 30 defaults"),
        ("macro.gdp", "List [feeds.macro]"),
    ],
)
def test_drivers_that_workouts_refuse(bank, feature, said):
    bank.history(30, provision=5)
    result = bank.train(feature)
    assert result.status == 2 and said in result.err


def test_the_scope_narrows_the_workouts_and_amounts_are_converted(bank):
    bank.history(30, exposure_class=["corporate", "retail_other"] * 15, facility_limit=100, currency="USD")
    bank.feed("fx_rates", "currency,rate\nUSD,0.9\n")
    policy = bank.file("retail.toml", '[scope]\nexposure_class = ["retail_other"]')
    assert bank.train("facility_limit", "--policy", policy).json["left_out"] == {
        "outside the policy's scope": 15
    }
    assert evidence(bank)[["ead", "driver facility_limit"]].drop_duplicates().values.tolist() == [[900, 90]]


def past_night(bank, day, value, **columns):
    ids = [f"E{n:03}" for n in range(20)]
    bank.feed("exposures", {"exposure_id": ids, "ead": 800, "exposure_class": "corporate", **columns}, day)
    links = {"collateral_id": ids, "exposure_id": ids, "collateral_type": "machinery", "market_value": value}
    bank.feed("collateral", links, day)
    bank.night(day)


def test_drivers_come_from_the_night_a_year_before_default(bank):
    bank.approve_a_constant()
    for day, value in [("2024-06-14", 160), ("2024-06-30", 320), ("2025-05-31", 480), ("2025-06-15", 640)]:
        past_night(bank, day, value, age=value + np.arange(20))
    bank.history(
        30, default_date="2025-06-15", resolution_date="2026-01-01", outcome="written_off", coverage_ratio=9
    )
    bank.feeds.remove("cashflows")
    bank.train("coverage_ratio")
    assert evidence(bank)["driver coverage_ratio"].tolist() == [0.5 * 320 / 800] * 20 + [9] * 10
    trained = bank.train("Age").json
    assert trained["left_out"] == {"with Age in neither an archived night nor the defaults feed": 10}
    assert evidence(bank, "m@2")["driver Age"].tolist() == list(range(320, 340))


def test_an_in_default_model_learns_from_nights_in_default(bank):
    bank.approve_a_constant()
    for day, provision in [("2025-03-31", 80), ("2025-06-30", 400)]:
        past_night(bank, day, 0, default_date="2025-01-15", provision=provision)
    ids = bank.history(20, default_date="2025-01-15", resolution_date="2026-01-01")["default_id"].tolist()
    days, amounts = ["2025-02-01"] * 20 + ["2026-01-01"] * 20, [200] * 20 + [600] * 20
    bank.feed("cashflows", {"default_id": ids * 2, "date": days, "kind": "recovery", "amount": amounts})
    assert bank.train("months_in_default,provision_ratio", "--in-default").json["cases"] == 40
    cases = evidence(bank)[["driver months_in_default", "driver provision_ratio", "realised"]]
    assert cases.drop_duplicates().values.tolist() == [[2, 0.1, 0.25], [5, 0.5, 0.25]]
    assert bank("model", "show", "m@1", "--json").json["scope"] == {"defaulted": [True]}


def test_snapshots_from_the_defaults_feed(bank):
    bank.history(20, provision=250)
    bank.train("months_in_default", "--in-default")
    assert evidence(bank)["driver months_in_default"].value_counts().to_dict() == dict.fromkeys(
        [0, 3, 6, 9, 12], 20
    )
    bank.train("provision_ratio", "--in-default")
    assert evidence(bank, "m@2")["driver provision_ratio"].tolist() == [0.25] * 20


def test_macro_drivers_in_training_calibration_and_the_night(bank):
    months = pd.date_range("2010-01-31", "2026-08-31", freq="ME")
    bank.feed("macro", {"series": "jobless", "date": months, "value": months.year - 2010})
    years = 2015 + np.arange(120) % 6
    bank.history(
        default_date=[f"{year}-06-15" for year in years], resolution_date=None, loss=50 * (years - 2010)
    )
    bank.feeds.remove("cashflows")
    assert bank.train("macro.jobless").json["cases"] == 120
    assert sorted(evidence(bank)["driver macro.jobless"].unique()) == [5, 6, 7, 8, 9, 10]
    downturn = bank("model", "calibrate", "m@1", "--downturn-date", "2020-06-30", "--json").json["downturn"]
    assert (downturn["method"], downturn["lgd"]) == ("macro", pytest.approx(0.5, abs=1e-4))
    bank("model", "approve", "m@1", "--by", "bob", "--from", "2000-01-01")
    bank.feed("exposures", "exposure_id,ead,exposure_class\nE,1,corporate\n", "2018-06-30")
    bank.feed("macro", (bank.folder / "feeds/2026-09-30/macro.csv").read_text(), "2018-06-30")
    bank.night("2018-06-30")
    header, row = (line.split(",") for line in bank("export", "--as-of", "2018-06-30").out.split())
    assert float(row[header.index("lgd_model")]) == pytest.approx(0.4)


def test_a_proposed_policy_makes_the_next_version(bank):
    workouts = bank.history(240)
    bank.train("coverage_ratio")
    proposed = bank.folder / "proposed.toml"
    options = ("--downturn-years", "2019-2020", "--margin-a", 0.01, "--factor-by", "months_in_default")
    result = bank("model", "calibrate", "m@1", *options, "--output", proposed)
    lgd = (0.8 - 0.5 * workouts["coverage_ratio"]).round(10)
    assert f"Long-run average LGD: {lgd.mean():.2%}" in result.out
    policy = tomllib.loads(proposed.read_text())
    assert policy["buckets"]["values"][4] == pytest.approx(
        lgd[lgd.between(0.4, 0.5, "left")].mean(), abs=2e-3
    )
    assert policy["default_factor"]["default"] == pytest.approx(1, abs=0.01)
    assert policy["collateral"]["machinery"]["recovery_rate"] == 0.5
    assert bank.train("coverage_ratio", "--policy", proposed).json["model_version"] == "m@2"


def test_a_version_from_a_file_is_calibrated_on_its_held_out_predictions(bank):
    lgd = np.random.default_rng(0).integers(0, 2, 400)
    path = bank.file("past.csv", {"x": np.random.default_rng(1).random(400), "lgd": lgd})
    bank.train("x", "--data", path, "--target", "lgd", "--param", "k=1", estimator="knn")
    for more in ((), ("--data", path, "--target", "lgd")):
        values = bank("model", "calibrate", "m@1", "--json", *more).json["policy"]["buckets"]["values"]
        # The model has learned noise by heart, and in its own sample would separate 0 from 1.
        assert values[-1] - values[0] < 0.15


def test_box_cox_lets_a_line_follow_a_logarithm(bank):
    normal = stats.norm.ppf(np.linspace(0.005, 0.995, 100))
    cases = {"x": np.exp(normal), "signed": normal**2 - 1, "lgd": 0.5 + 0.1 * normal}
    from_file(bank, cases, "x,signed", "--box-cox", "x,signed")
    new = bank.file("new.csv", {"x": [1, np.e, -5], "signed": [0, 0, -99]})
    predicted = bank("model", "predict", "m@1", new).table()["prediction"]
    # Below the transform's domain, x counts as half of the smallest that training saw.
    assert predicted.tolist() == pytest.approx([0.5, 0.6, cases["lgd"].min() + 0.1 * np.log(0.5)], abs=1e-6)
    assert "x above stands for the Box-Cox transform, with power 0," in bank("model", "show", "m@1").out


def test_the_country_of_a_default_gives_its_legal_risk_as_in_a_night(bank):
    bank.history(30, country=["NL", "IT", None] * 10, legal_country=["IT", None, None] + [None] * 27)
    lookup = '[legal_risk_score]\nby = "legal_country"\ndefault = 3\nvalues = { NL = 1, IT = 2 }'
    bank.train("legal_risk_score", "--policy", bank.file("legal.toml", lookup))
    assert evidence(bank)["driver legal_risk_score"].tolist() == [2, 2, 3] + [1, 2, 3] * 9


def test_the_mean_ranks_nothing(bank):
    of_mean = from_file(bank, CASES).json["metrics_of_mean"]
    assert (of_mean["auc"], of_mean["loss_capture"], of_mean["spearman"]) == (0.5, 0, None)
