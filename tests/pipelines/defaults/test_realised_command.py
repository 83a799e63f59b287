import io

import pandas as pd
import pytest

from lgd_models.config.urls import database_url

DEFAULTS = """default_id,exposure_id,default_date,ead_at_default,currency,\
resolution_date,outcome,cured_amount,discount_rate
007,E1,2021-01-01,1000,,2022-01-01,Written Off,,0.25
=D2,E2,2021-01-01,100,USD,2022-01-01,cured,100,
D3,E2,2022-03-01,80,USD,9999-12-31,,,
D4,E4,2021-01-01,lots,,,,,
D5,E5,2021-01-01,100,,,,,8
D6,E6,2021-01-01,100,,,,,
D7,E7,2027-01-01,100,,,,,
D8,E8,1926-01-01,100,,,,,
"""
FLOWS = """default_id,date,kind,amount
007,2022-01-01,Recovery,500
D6,2022-01-01,cost,5e17
D9,2022-01-01,cost,5
"""


def test_realised_prints_stores_and_reports(bank, warehouse_url):
    bank.settings += f'[warehouse]\nurl = "{warehouse_url}"\n'
    bank.url = database_url(warehouse_url, "url", bank.folder)
    bank.feed("defaults", DEFAULTS)
    bank.feed("cashflows", FLOWS)
    bank("realised", "--as-of", "2026-09-30")
    result = bank("realised", "--as-of", "2026-09-30")
    rows = pd.read_csv(io.StringIO(result.out), dtype=str, keep_default_na=False)
    assert rows.iloc[:, :3].to_dict("list") == {
        "default_id": ["007", "'=D2", "D3"],
        "status": ["closed", "open", "merged"],
        "realised_lgd": ["0.6", "0.8", ""],
    }
    assert (
        "8 defaults read: 1 closed, 1 open, 1 merged, 4 unusable, 1 after the as-of date. 2 flows"
        in result.err
    )
    assert 'defaults.csv, row 4, column ead_at_default: "lots" is not a number' in result.err
    query = "SELECT default_id, realised_lgd, CAST(default_date AS TEXT) FROM lgd_realised ORDER BY 1"
    assert bank.sql(query) == [
        ("007", 0.6, "2021-01-01"),
        ("=D2", 0.8, "2021-01-01"),
        ("D3", None, "2022-03-01"),
    ]
    assert bank.sql('SELECT feed, "row", rule FROM lgd_data_issues ORDER BY 1, 2') == [
        ("cashflows", 2, "amount_in_range"),
        ("cashflows", 3, "unknown_default"),
        ("defaults", 4, "ead_at_default_readable"),
        ("defaults", 5, "discount_rate_in_range"),
        ("defaults", 6, "unusable_flow"),
        ("defaults", 8, "default_date_in_range"),
    ]


def test_a_bank_with_no_cash_flows_and_two_currencies(bank):
    header = "default_id,exposure_id,default_date,ead_at_default,loss,currency,grade\n"
    rows = [
        "A,A,2020-01-01,100,-10,,x",
        "B,B,2020-05-01,600,300,USD,x",
        "C,C,2020-05-01,5,1,,x",
        "C,C,2020-05-01,5,1,,y",
    ]
    bank.feed("defaults", header + "\n".join(rows) + "\n")
    bank.feed("fx_rates", "currency,rate\nUSD,0.5\n")
    summary = bank("realised", "--as-of", "2026-09-30", "--json").json
    assert [row["realised_lgd"] for row in summary["workouts"]] == [-0.1, 0.5]
    assert summary["years"] == [{"year": 2020, "defaults": 2, "average": 0.25, "loss_rate": 150 / 400}]
    assert summary["left_out"] == {"unusable": 2}


def test_a_stewards_rule_and_a_flow_in_another_currency(bank):
    bank.feed(
        "defaults",
        "default_id,exposure_id,default_date,ead_at_default\n"
        + "".join(f"{n},{n},2020-01-01,10\n" for n in "ABC"),
    )
    bank.feed(
        "cashflows",
        "default_id,date,kind,amount,currency\nA,2021-01-01,cost,1,EUR\nB,2021-01-01,cost,1,USD\nC,2021-01-01,cost,99,\n",
    )
    rule = '{"type": "expect_column_values_to_be_between", "kwargs": {"column": "amount", "max_value": 50}}'
    bank.file("expectations/cashflows.json", f'{{"expectations": [{rule}]}}')
    workouts = bank("realised", "--as-of", "2026-09-30", "--json").json["workouts"]
    assert [(row["default_id"], row["realised_lgd"]) for row in workouts] == [("A", 1.1)]


def test_the_flows_of_defaults_that_where_removes_are_no_findings(bank):
    bank.history(30, desk=["a", "b"] * 15)
    bank.feeds.remove("defaults")
    bank.settings += '[feeds.defaults]\npath = "feeds/{as_of}/defaults.csv"\nwhere = { desk = ["a"] }\n'
    summary = bank("realised", "--as-of", "2026-09-30", "--json").json
    assert (summary["closed"], summary["findings"]) == (15, [])


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        (lambda bank: bank.feeds.clear(), 2, "List [feeds.defaults]"),
        (lambda bank: (bank.folder / "feeds/2026-09-30/cashflows.csv").unlink(), 3, "cashflows"),
        (lambda bank: setattr(bank, "settings", ""), 3, "set discount_rate under [workout]"),
        (lambda bank: setattr(bank, "settings", "[workout]\ndiscount_rate = 8"), 2, "write 0.08"),
        (
            lambda bank: bank.feed(
                "cashflows", "default_id,date,kind,amount\n" + "X,2021-01-01,cost,1\n" * 20
            ),
            3,
            "none of its 20 flows belongs to any of the 30 defaults",
        ),
        (lambda bank: bank.feed("cashflows", "default_id,date,kind,amount\n"), 3, "none of its 0 flows"),
    ],
)
def test_what_stops_it(bank, fault, status, said):
    bank.history(30)
    fault(bank)
    result = bank("realised", "--as-of", "2026-09-30")
    assert (result.status, result.out) == (status, "")
    assert said in result.err


def test_cures_need_no_flows(bank):
    bank.history(30, outcome="cured", cured_amount=900)
    bank.feed("cashflows", "default_id,date,kind,amount\n")
    assert bank("realised", "--as-of", "2026-09-30", "--json").json["closed_average"] == pytest.approx(0.1)


def with_costs(bank, amounts):
    """Thirty workouts that recover 600 of 1,000. The first few also have these costs."""
    ids = bank.history(30)["default_id"].tolist()
    flows = [f"{name},2022-06-01,recovery,600,," for name in ids]
    flows += [f"{name},2022-06-01,cost,{amount},," for name, amount in zip(ids, amounts, strict=False)]
    return ["default_id,date,kind,amount,collateral_type,collateral_value", *flows]


def test_net_rental_income_and_reversals_count_with_their_sign(bank):
    reversed_and_unvalued = ["D029,2022-06-02,recovery,-600,,", "D028,2022-06-02,recovery,50,ship,unknown"]
    bank.feed("cashflows", "\n".join(with_costs(bank, [-100] * 16 + [100] * 4) + reversed_and_unvalued))
    summary = bank("realised", "--as-of", "2026-09-30", "--json").json
    lgds = [row["realised_lgd"] for row in summary["workouts"]]
    assert lgds == pytest.approx([0.3] * 16 + [0.5] * 4 + [0.4] * 8 + [0.35, 1.0])
    assert [(found["rule"], found["consequence"]) for found in summary["findings"]] == [
        ("collateral_value_readable", "flagged")
    ]


@pytest.mark.parametrize(
    ("costs", "said"),
    [
        ([-100] * 17 + [100] * 3, "17 of the 20 flows of kind cost are negative, so the ledger's sign"),
        (["lots"] * 2, "2 of 30 defaults are unusable, and max_bad_share is 5.0%"),
    ],
)
def test_a_reversed_ledger_or_too_many_unusable_defaults_stop_every_use(bank, costs, said):
    bank.feed("cashflows", "\n".join(with_costs(bank, costs)))
    for result in (
        bank("realised", "--as-of", "2026-09-30"),
        bank.train("coverage_ratio"),
        bank("backtest", "--quarter", "2026Q3"),
    ):
        assert (result.status, said in result.err) == (3, True), result.err
    bank.url = database_url("sqlite:///warehouse.db", "url", bank.folder)
    assert bank.sql("SELECT count(*) FROM lgd_realised") == [(0,)]


@pytest.mark.parametrize(
    ("column", "setting"), [("collateral_type", ""), ("desk", 'project_by = ["desk"]\n')]
)
def test_open_workouts_are_projected_from_their_own_segment(bank, column, setting):
    bank.settings += setting
    bank.slow_history(column)
    rows = pd.DataFrame(bank("realised", "--as-of", "2026-09-30", "--json").json["workouts"])
    projected = rows.loc[rows["status"] == "open", "projected_lgd"]
    assert sorted(set(projected.round(6))) == [0.1, 0.9]
