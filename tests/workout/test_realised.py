"""The rules of realised LGD. Expected values are written out from the formula."""

import io
import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgd_models.config.workout import WorkoutSettings
from lgd_models.workout.averages import final_lgd, long_run_average
from lgd_models.workout.calendar import add_months, as_days, whole_months
from lgd_models.workout.realised import realise

pytestmark = pytest.mark.slow

DEFAULTS = "default_id,exposure_id,default_date,ead_at_default,resolution_date,outcome,cured_amount,loss,"
DEFAULTS += "discount_rate,guaranteed,currency,obligor_id"
TEXT = ("default_id", "exposure_id", "obligor_id", "outcome", "currency", "kind")


def typed(header, lines):
    names = header.split(",")
    kinds = {name: "str" if name in TEXT or "date" in name else "float64" for name in names}
    frame = pd.read_csv(io.StringIO("\n".join([header, *lines])), dtype=kinds)
    dates = {name: as_days(frame[name]) for name in names if "date" in name}
    return frame.assign(**dates, row=frame.index + 1, bad=False)


def run(defaults, flows=(), as_of="2026-12-31", **given_settings):
    return realise(
        typed(DEFAULTS, defaults).fillna({"currency": "EUR"}),
        typed("default_id,date,kind,amount", flows),
        date.fromisoformat(as_of),
        WorkoutSettings(**{"discount_rate": 0.1, **given_settings}),
    )


def rows(*arguments, **options):
    return run(*arguments, **options).workouts.set_index("default_id")


def worth(amount, start, end, rate=0.1):
    return amount / (1 + rate) ** ((date.fromisoformat(end) - date.fromisoformat(start)).days / 365)


def test_the_regulatory_vectors(real_data):
    vectors = json.loads((real_data / "regulatory-vectors.json").read_text())
    start = date(2021, 1, 1)
    for case in vectors["realised_lgd"]["cases"]:
        # Half a year is no whole number of days. Twice the days at the square root of the rate is.
        flows, ending = [], "2026-01-01,recovered,"
        for flow in case["flows"]:
            day = start + timedelta(days=730 * flow["years"])
            if flow["type"] == "artificial":
                ending = f"{day},cured,{flow['amount']}"
            else:
                flows.append(f"D,{day},{flow['type']},{flow['amount']}")
        result = rows(
            [f"D,E,{start},{case['outstanding']},{ending}"],
            flows,
            discount_rate=(1 + case["rate"]) ** 0.5 - 1,
            drawings_in_ccf=case["drawings_in_ccf"],
        )
        assert result.loc["D", "realised_lgd"] == pytest.approx(case["lgd"], abs=1e-9), case["name"]
        assert result.loc["D", "loss"] == pytest.approx(case["loss"], abs=1e-7)
        assert long_run_average(final_lgd(result)) == pytest.approx(case["lgd_for_average"], abs=1e-9)
    average = vectors["long_run_average"]
    assert long_run_average(average["realised"]) == pytest.approx(average["expected"])


def test_every_kind_of_flow_counts_at_the_defaults_own_rate():
    flows = ["recovery,600", "guarantee_recovery,240", "cost,12", "cost,12", "drawing,120"]
    result = rows(
        ["D,E,2021-01-01,1000,2022-01-01,recovered,,,0.2,250"],
        [f"D,2022-01-01,{flow}" for flow in flows],
        indirect_cost=0.005,
    ).loc["D"]
    assert result["realised_lgd"] == pytest.approx((1000 + 100 + 20 + 5 - 500 - 200) / 1000)
    assert result["counterparty_lgd"] == pytest.approx(0.625)
    assert result["guarantor_lgd"] == pytest.approx(1 - 200 / 250)


def test_a_rate_of_zero_is_a_rate():
    result = rows(["D,E,2021-01-01,1000,2023-01-01,recovered,,,0"], ["D,2023-01-01,recovery,400"])
    assert result.loc["D", "realised_lgd"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("as_of", "status", "lgd"),
    [("2021-12-31", "open", 1.0), ("2022-01-01", "open", 0.9), ("2023-01-01", "closed", 0.4)],
)
def test_nothing_after_the_as_of_date_is_known(as_of, status, lgd):
    defaults = ["D,E,2021-01-01,1000,2023-01-01,cured,605", "LATER,E,2023-02-01,500"]
    result = rows(defaults, ["D,2022-01-01,recovery,110", "D,2023-01-02,nonsense,"], as_of)
    assert result.index.tolist() == ["D"]
    assert (result.loc["D", "status"], result.loc["D", "realised_lgd"]) == (status, pytest.approx(lgd))


@pytest.mark.parametrize(
    ("ending", "flows", "status", "lgd"),
    [
        (",,,300", [], "closed", 0.3),
        (",,,-50", [], "closed", -0.05),
        ("2022-01-01,cured,,0", [], "closed", 0.0),
        ("2022-01-01,written_off", [], "closed", 1.0),
        (",written_off", [], "closed", 1.0),
        ("", [], "open", 1.0),
        ("2027-06-01,recovered,,300", [], "open", 0.3),
        (",,,300", ["D,2022-01-01,recovery,110"], "open", 0.9),
        (",,,300", ["D,2027-01-01,recovery,110"], "open", 1.0),
    ],
)
def test_loss_stands_in_only_without_flows(ending, flows, status, lgd):
    result = rows([f"D,E,2021-01-01,1000,{ending}"], flows).loc["D"]
    assert (result["status"], result["realised_lgd"]) == (status, pytest.approx(lgd))


@pytest.mark.parametrize(
    ("default", "flows", "rule"),
    [
        ("1000,2022-01-01,cured", ["D,2021-06-01,recovery,5"], "cure_without_amount"),
        ("1000,,cured,900", [], "cure_without_date"),
        ("1000,2020-12-31,written_off", [], "resolution_before_default"),
        ("1000,2022-01-01,recovered", [], "no_evidence"),
        ("1000,2022-01-01", [], "no_evidence"),
        ("0,2022-01-01,written_off", [], "unusable"),
        ("1000,2022-01-01,sold,,10", [], "unusable"),
        ("1000", ["D,2021-06-01,recovery,5", "D,2021-06-01,cost,"], "unusable_flow"),
        ("1000", ["D,,recovery,5"], "unusable_flow"),
        ("1000", ["D,2021-06-01,fee,5"], "unusable_flow"),
    ],
)
def test_an_unusable_default_is_reported_and_left_out(default, flows, rule):
    result = run(["OK,X,2021-01-01,10,,,,1", f"D,E,2021-01-01,{default}"], flows)
    assert result.workouts["default_id"].tolist() == ["OK"]
    found = result.findings.query("feed == 'defaults'")
    assert found[["row", "key", "rule", "consequence"]].values.tolist() == [[2, "D", rule, "left_out"]]


def test_only_flows_and_cures_need_a_rate():
    defaults = ["A,A,2021-01-01,10", "B,B,2021-01-01,10,2022-01-01,cured,10", "C,C,2021-01-01,10,,,,4"]
    result = run(defaults, ["A,2022-01-01,recovery,5"], discount_rate=None)
    assert result.workouts["default_id"].tolist() == ["C"]
    assert result.findings["rule"].tolist() == ["no_discount_rate"] * 2


def test_repeated_rows_and_stray_flows():
    same, other = "A,A,2021-01-01,100,2022-01-01,recovered", "B,B,2021-01-01,100,,,,"
    flows = ["A,2022-01-01,recovery,55", "A,2020-12-31,recovery,30", "Z,2022-01-01,cost,1"]
    result = run([same, same, other + "1", other + "2"], flows)
    assert result.workouts[["default_id", "realised_lgd"]].values.tolist() == [["A", pytest.approx(0.5)]]
    assert result.findings["rule"].tolist() == [
        *("flow_before_default", "unknown_default", "duplicate", "conflicting_rows", "conflicting_rows")
    ]


CURED = "A,E,2021-01-01,1000,2021-05-31,cured,1000"


@pytest.mark.parametrize(
    ("day", "status"), [("2021-05-31", "merged"), ("2022-02-28", "merged"), ("2022-03-01", "open")]
)
def test_nine_months_include_their_last_day(day, status):
    assert rows([f"B,E,{day},900", CURED]).loc["B", "status"] == status


def test_only_a_cure_of_the_same_exposure_merges():
    defaults = [CURED, "B,F,2021-06-30,900,2021-07-01,written_off", "C,F,2021-08-01,900"]
    assert rows(defaults)["status"].tolist() == ["closed", "closed", "open"]


@pytest.mark.parametrize(("paid", "implied"), [(0, 100), (30, 70), (100, 0), (150, 0)])
def test_the_fall_since_the_cure_is_a_recovery_unless_flows_account_for_it(paid, implied):
    flows = [f"A,2021-08-01,recovery,{paid}", "B,2021-10-01,recovery,7", "B,2023-01-01,recovery,605"]
    result = rows([CURED, "B,E,2021-10-01,900,2023-01-01,written_off,,,0.5"], flows)
    recovered = worth(paid, "2021-01-01", "2021-08-01") + worth(implied + 7, "2021-01-01", "2021-10-01") + 500
    assert result.loc["A", "realised_lgd"] == pytest.approx(1 - recovered / 1000)
    assert result.loc["A", ["status", "outcome"]].tolist() == ["closed", "written_off"]
    assert result.loc["B", ["status", "merged_into"]].tolist() == ["merged", "A"]
    assert result.loc["B", ["realised_lgd", "projected_lgd", "recovery_12m", "loss"]].isna().all()


def test_a_chain_keeps_only_its_last_cure():
    defaults = [CURED, "B,E,2022-01-01,890,2022-06-01,cured,800", "C,E,2023-01-01,679,2023-01-01,cured,605"]
    result = rows(defaults)
    assert result["merged_into"].tolist()[1:] == ["A", "A"]
    assert result.loc["A", "realised_lgd"] == pytest.approx(1 - (100 + 100 + 500) / 1000)


def test_a_relapse_reopens_the_workout_and_a_rise_is_flagged():
    result = run([CURED, "B,E,2021-10-01,1200"])
    assert result.workouts.loc[0, ["status", "realised_lgd"]].tolist() == ["open", 1.0]
    assert result.findings["rule"].tolist() == ["rise_since_cure"]


@pytest.mark.parametrize("relapse", ["B,E,2021-10-01,", "B,E,2021-10-01,900,,,,,,,USD"])
def test_an_unusable_relapse_still_voids_the_cure(relapse):
    assert rows([CURED, relapse]).empty


def test_merged_losses():
    both = rows([f"{CURED},10", "B,E,2022-01-01,890,,written_off,,400"])
    assert both.loc["A", "realised_lgd"] == pytest.approx(0.41)
    mixed = rows([CURED, "B,E,2022-01-01,890,,written_off,,450"], ["A,2021-01-01,cost,20"])
    assert mixed.loc["A", "realised_lgd"] == pytest.approx(1.02 - (110 + 440) / 1.1 / 1000)


def test_horizons_and_the_maximum_recovery_period():
    arguments = (
        ["D,E,2021-01-01,1000"],
        ["D,2022-01-01,recovery,110", "D,2023-01-01,recovery,242"],
        "2024-01-01",
    )
    running = rows(*arguments, max_recovery_months=37).loc["D"]
    assert running["recovery_12m":"recovery_48m"].tolist() == pytest.approx(
        [0.1, 0.3, 0.3, np.nan], nan_ok=True
    )
    assert running["status"] == "open"
    ended = rows(*arguments, max_recovery_months=36).loc["D"]
    assert ended[["status", "outcome", "realised_lgd"]].tolist() == [
        "closed",
        "timed_out",
        pytest.approx(0.7),
    ]


def test_an_open_workout_is_projected_from_those_that_reached_its_age():
    defaults = [f"Q{n},Q{n},2020-01-01,100,2020-03-01,cured,100" for n in range(50)]
    defaults += [f"S{n},S{n},2020-01-01,100,2022-06-15,written_off" for n in range(20)]
    flows = [
        f"S{n},{day},recovery,{amount}"
        for n in range(20)
        for day, amount in [("2020-06-15", 20), ("2022-06-15", 40)]
    ]
    defaults += ["MID,M,2025-12-01,100", "OLD,O,2020-01-01,100"]
    result = rows(
        defaults, [*flows, "MID,2026-05-15,recovery,40", "OLD,2020-06-15,recovery,20"], discount_rate=0
    )
    # Of 21 workouts with 80 left after a year, 20 recovered 40 more. The quick cures say nothing about that.
    assert result.loc["MID", "projected_lgd"] == pytest.approx(0.6 * (1 - 20 * 40 / (21 * 80)))
    assert result.loc["OLD", "projected_lgd"] == result.loc["OLD", "realised_lgd"] == pytest.approx(0.8)
    assert np.isnan(result.loc["S0", "projected_lgd"])


def test_lgd_from_a_later_date_uses_later_flows_only():
    flows = ["D,2021-06-01,recovery,200", "D,2021-06-01,cost,50", "D,2023-01-01,recovery,440"]
    result = run(["D,E,2021-01-01,1000,2023-01-01,written_off"], flows)
    lgd = result.lgd_from(np.array([0, 0]), as_days(["2021-01-01", "2022-01-01"]))
    assert lgd == pytest.approx([result.workouts.loc[0, "realised_lgd"], 1 - 400 / 800])


def test_no_defaults():
    assert run([]).workouts.empty


@given(st.dates(date(1950, 1, 1), date(2100, 1, 1)), st.integers(0, 120))
@settings(max_examples=50)
def test_months_agree_with_pandas(day, months):
    later = add_months(as_days([day]), months)
    assert pd.Timestamp(later[0]) == pd.Timestamp(day) + pd.DateOffset(months=months)
    assert whole_months(as_days([day]), later) == [months]
    assert whole_months(as_days([day]), later - np.timedelta64(1, "D")) == [months - 1]


BOOK = [
    CURED,
    "B,E,2021-10-01,900,2022-01-01,cured,850",
    "C,E,2022-05-01,800",
    "D,F,2021-01-01,5,,,,1",
    "D,F,,5",
]
FLOWS = [
    "A,2021-07-01,recovery,0.1",
    "B,2021-11-01,cost,0.2",
    "C,2022-06-01,recovery,0.3",
    "C,2022-06-01,recovery,7",
]


@given(st.permutations(BOOK), st.permutations(FLOWS))
@settings(max_examples=4)
def test_row_order_does_not_matter(defaults, flows):
    expected = rows(BOOK, FLOWS).drop(columns="row")
    pd.testing.assert_frame_equal(rows(defaults, flows).drop(columns="row"), expected, check_exact=True)


def test_random_histories_agree_with_a_loop_over_each_exposure():
    random, as_of = np.random.default_rng(0), date(2024, 6, 30)
    defaults, flows, expected = [], [], {}
    for exposure in range(150):
        day, cure, counted = date(2020, 1, 1) + timedelta(int(random.integers(900))), None, []
        for number in range(4):
            name, ead = f"{exposure}-{number}", 1000 - 100 * number
            paid, end = (day + timedelta(int(days)) for days in np.sort(random.integers(0, 400, 2)))
            outcome = random.choice(["cured", "cured", "written_off"])
            defaults.append(f"{name},{exposure},{day},{ead},{end},{outcome},{ead - 30}")
            flows.append(f"{name},{paid},recovery,30")
            if day > as_of:
                break
            if cure and pd.Timestamp(day) <= pd.Timestamp(cure) + pd.DateOffset(months=9):
                expected[name] = None
                counted[-1] = (day, 70)
            else:
                counted = []
                expected[name] = (day, ead, counted)
            cure = end if outcome == "cured" and end <= as_of else None
            counted += [(paid, 30)] * (paid <= as_of) + [(cure, ead - 30)] * bool(cure)
            day = end + timedelta(int(random.integers(1, 500)))

    def lgd(start, ead, counted):
        return 1 - sum(worth(amount, str(start), str(day)) for day, amount in counted) / ead

    wanted = {name: lgd(*workout) if workout else np.nan for name, workout in expected.items()}
    assert 50 < sum(workout is None for workout in expected.values()) < len(expected) / 2
    assert rows(defaults, flows, str(as_of))["realised_lgd"].to_dict() == pytest.approx(wanted, nan_ok=True)
