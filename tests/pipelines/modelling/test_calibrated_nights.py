"""From defaults whose true LGDs are known, through the commands, to what a night publishes."""

import io

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import DOWNTURN_LGD, SimulatedHome, history
from lgd_models.pipelines.new_home import starter_policy
from tests.modellers_home import AS_OF

pytestmark = pytest.mark.slow


def approve_calibrated(bank, features, *options):
    """Trains m@1, approves m@2 under the policy that is proposed for it, and gives the evidence."""
    policy = bank.folder / "calibrated.toml"
    assert bank.train(features).status == 0
    evidence = bank("model", "calibrate", "m@1", *options, "--output", policy, "--json").json
    assert bank.train(features, "--policy", policy).status == 0
    assert bank("model", "approve", "m@2", "--by", "bob", "--from", "2000-01-01").status == 0
    return evidence


def published(bank, day=AS_OF, **columns):
    book = pd.DataFrame(columns).assign(ead=1000, exposure_class="corporate").rename_axis("exposure_id")
    bank.feed("exposures", book.reset_index(), day)
    bank.night(day)
    scores = pd.read_csv(io.StringIO(bank("export", "--as-of", day).out)).sort_values("exposure_id")
    return scores.assign(before_margin=scores["lgd_final"] - scores["addon_moc"])


def test_a_bank_with_a_cycle_and_slow_workouts_gets_each_grades_true_lgds(tmp_path):
    home, past = SimulatedHome(tmp_path), history(seed=1, size=8_000)
    home.deliver(past)
    assert home.calibrate("--grades", 3)["downturn"]["years"] == [2008, 2009]
    long_run, downturn = home.published()
    assert long_run == pytest.approx(past.long_run, abs=0.03)
    assert downturn == pytest.approx(DOWNTURN_LGD, abs=0.03)
    assert home.backtest()["verdict"] == "green"


@pytest.mark.system
@pytest.mark.parametrize(
    "options", [("--downturn-date", "2017-06-30"), ("--downturn-years", "2017", "--grades", 8)]
)
def test_the_downturn_lgd_stays_put_through_the_cycle_and_elbe_follows_it(bank, options):
    jobless = {2015: 5, 2016: 7, 2017: 11, 2018: 8, 2019: 4, 2020: 3, 2025: 3, 2026: 10}
    months = pd.date_range("2014-01-31", "2026-08-31", freq="ME")
    values = (months + pd.DateOffset(months=2)).year.map(jobless).fillna(5)
    macro = pd.DataFrame({"series": "jobless", "date": months, "value": values})
    workouts = bank.history(360, product=["secured"] * 180 + ["plain"] * 180)
    workouts["default_date"] = [f"{2015 + n % 6}-06-15" for n in range(360)]
    workouts["resolution_date"] = workouts["default_date"].str.replace("06-15", "07-15")
    rate = workouts["default_date"].str[:4].astype(int).map(jobless)
    bank.feed("defaults", workouts.assign(loss=1000 * (0.04 * rate + 0.3 * (workouts["product"] == "plain"))))
    bank.feeds.remove("cashflows")
    for day in ("2025-09-30", AS_OF):
        bank.feed("macro", macro, day)
    approve_calibrated(bank, "macro.jobless,product", *options)
    book = {"product": ["secured", "plain", "secured"], "default_date": ["", "", "2025-01-01"]}
    boom, slump = (published(bank, day, **book) for day in ("2025-09-30", AS_OF))
    for night in (boom, slump):
        assert night["before_margin"].tolist() == pytest.approx([0.44, 0.74, 0.44], abs=0.005)
    assert (boom["elbe"].iloc[2], slump["elbe"].iloc[2]) == pytest.approx((0.12, 0.40), abs=0.06)
    explained = bank("explain", "0", "--as-of", "2025-09-30").out
    assert "macro.jobless = 11" in " ".join(explained.split())
    refused = bank.train("product", "--policy", bank.folder / "calibrated.toml")
    assert (refused.status, "calibrate the policy for this model" in refused.err) == (2, True)


@pytest.mark.system
def test_a_realised_17_percent_is_the_best_estimate_and_the_elbe(bank):
    (bank.folder / "policy.toml").write_text(starter_policy())
    workouts = bank.history(60, country="BR", size=[1.0, 2.0] * 30)
    flows = {"default_id": workouts["default_id"], "date": workouts["resolution_date"]}
    bank.feed("cashflows", {**flows, "kind": "recovery", "amount": 830})
    approve_calibrated(bank, "size")
    scores = published(bank, size=[1, 1], country="BR", default_date=["", "2026-01-01"])
    assert [*scores["lgd_best_estimate"], scores["elbe"].iloc[1]] == pytest.approx([0.17] * 3, abs=2e-4)


@pytest.mark.system
def test_open_workouts_are_projected_by_the_models_own_drivers(bank):
    bank.slow_history("product")
    evidence = approve_calibrated(bank, "product")
    assert any("workouts are open" in warning for warning in evidence["warnings"])
    scores = published(bank, product=["house", "none"] * 2, default_date=["", "", "2026-01-01", "2026-01-01"])
    assert scores["lgd_best_estimate"].tolist() == pytest.approx([0.1, 0.9] * 2, abs=2e-3)


@pytest.mark.system
def test_the_first_year_in_default_counts_the_workouts_that_are_still_open(bank):
    """Half of the defaults lose 10% within a year, and the others 90% after four. Defaults are rising."""
    age = np.sqrt(np.linspace(0, 1, 800))
    start = pd.Series(pd.Timestamp("2018-01-01") + pd.to_timedelta((age * 3190).round(), "D"))
    end, ids = start + pd.to_timedelta([360, 1460] * 400, "D"), np.arange(800)
    defaults = {"default_id": ids, "exposure_id": ids, "default_date": start, "resolution_date": end}
    bank.feed("defaults", {**defaults, "ead_at_default": 1000, "size": ids // 2 % 2})
    bank.feed("cashflows", {"default_id": ids, "date": end, "kind": "recovery", "amount": [900, 100] * 400})
    approve_calibrated(bank, "size", "--factor-by", "months_in_default")
    scores = published(bank, size=[0, 0], default_date=["2026-05-01", "2024-05-01"])
    assert scores["elbe"].tolist() == pytest.approx([0.5, 0.9], abs=0.015)


@pytest.mark.system
def test_a_version_is_calibrated_as_of_its_training_and_the_backtest_says_what_was_in_it(bank):
    bank.history(240, exposure_class="corporate")
    for name in ("defaults", "cashflows"):
        bank.feed(name, (bank.folder / f"feeds/{AS_OF}/{name}.csv").read_text(), "2017-12-31")
    bank.train("coverage_ratio", "--as-of", "2017-12-31")
    policy = bank.folder / "calibrated.toml"
    assert bank("model", "calibrate", "m@1", "--as-of", AS_OF, "--json").json["defaults"] == 240
    assert bank("model", "calibrate", "m@1", "--output", policy, "--json").json["defaults"] == 120
    bank.train("coverage_ratio", "--as-of", "2017-12-31", "--policy", policy)
    bank("model", "approve", "m@2", "--by", "bob", "--from", "2000-01-01")
    inside, after = (
        bank("backtest", "--quarter", each, "--json").json["notes"] for each in ("2018Q4", "2020Q4")
    )
    assert (
        "Workouts that were in their policy's calibration, by their dates, which flatters it: 40." in inside
    )
    assert not any("calibration" in note for note in after)


@pytest.mark.system
def test_recovery_rates_are_estimated_and_backtested(bank):
    workouts = bank.history(240, exposure_class="corporate")
    sales = workouts[["default_id"]].assign(
        date=workouts["resolution_date"], kind="recovery", collateral_value=1000
    )
    # A machine fetches 200 or 400, in two instalments and less a cost of 100. Three deposits fetch 400.
    machines = sales.assign(collateral_type="Machinery", amount=np.repeat([100, 200], 120))
    costs = machines.assign(kind="cost", amount=100, collateral_value=None)
    others = sales[:4].assign(collateral_type=["cash"] * 3 + ["yacht"], amount=400)
    bank.feed("cashflows", pd.concat([machines, machines, costs, others]))
    bank.train("coverage_ratio")
    policy = bank.folder / "calibrated.toml"
    found = bank("model", "calibrate", "m@1", "--recovery-rates", "--json", "--output", policy).json
    rates = {name: terms["recovery_rate"] for name, terms in found["policy"]["collateral"].items()}
    assert rates == pytest.approx({"machinery": 0.2, "cash": 0.1 * 0.4 + 0.9 * 1.0})
    machinery = found["recovery_rates"]["types"][1]
    assert (machinery["low"], machinery["high"]) == pytest.approx((0.1873, 0.2127), abs=1e-4)
    assert any("does not recognise yacht" in warning for warning in found["warnings"])
    assert "machinery 240 20.00% 18.73% 21.27%" in " ".join(policy.read_text().split())

    bank("model", "approve", "m@1", "--by", "bob", "--from", "2000-01-01")
    report = bank.folder / "report.html"
    tests = bank("backtest", "--quarter", "2020Q4", "--json", "--output", report).json["tests"]
    [test] = [t for t in tests if (t["name"], t["segment"]) == ("recovery_rate", "collateral_type=machinery")]
    assert (test["light"], test["n"], test["value"], test["expected"]) == pytest.approx(("red", 40, 0.2, 0.5))
    assert "Collateral fetched 20.0% of its value against a recovery rate of 50.0%" in report.read_text()


def test_recovery_rates_need_liquidations(bank):
    bank.history(30)
    bank.train("coverage_ratio")
    result = bank("model", "calibrate", "m@1", "--recovery-rates")
    assert (result.status, "a collateral_type and a collateral_value" in result.err) == (3, True)


@pytest.mark.parametrize(
    ("target", "expected"),
    [("counterparty_lgd", 0.8), ("guarantor_lgd", 0.25), ("recovery_12m", 0.2), ("Recovery 24m", 0.5)],
)
def test_the_other_targets_are_learned_and_never_approved(bank, target, expected):
    workouts = bank.history(30, guaranteed=400)
    flows = workouts[["default_id"]].assign(date=workouts["default_date"], kind="recovery", amount=200)
    late = flows.assign(date=workouts["resolution_date"], kind="guarantee_recovery", amount=300)
    bank.feed("cashflows", pd.concat([flows, late]))
    assert bank.train("coverage_ratio", "--target", target).json["cases"] == 30
    new = bank.file("new.csv", {"coverage_ratio": [0.5]})
    assert bank("model", "predict", "m@1", new).table()["prediction"].tolist() == pytest.approx([expected])
    refused = bank("model", "approve", "m@1", "--by", "bob", "--from", "2000-01-01")
    assert (refused.status, "not total LGD" in refused.err) == (4, True)
    assert bank("model", "calibrate", "m@1").status == 2


def test_a_recovery_horizon_takes_open_workouts_once_they_have_reached_it(bank):
    bank.slow_history()
    starts = pd.read_csv(bank.folder / f"feeds/{AS_OF}/defaults.csv")["default_date"]
    cases = bank.train("collateral_type", "--target", "recovery_12m").json["cases"]
    assert cases == (starts <= "2025-09-30").sum()


def test_the_ead_at_default_stands_in_for_ead(bank):
    workouts = bank.history(30, ead_at_default=np.arange(1, 31) * 1000)
    bank.feed("defaults", workouts.assign(loss=workouts["ead_at_default"] ** 2 / 40_000))
    bank.feeds.remove("cashflows")
    assert bank.train("ead").json["cases"] == 30
    new = bank.file("new.csv", {"ead": [20_000]})
    assert bank("model", "predict", "m@1", new).table()["prediction"].tolist() == pytest.approx([0.5])
