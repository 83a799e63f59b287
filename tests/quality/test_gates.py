import json

import pytest

from lgd_models.config.quality import QualitySettings
from lgd_models.quality import gates
from tests.bank import DAY, Bank, assert_as_expected

NEXT = "2026-10-01"


def assert_blocked(bank, *words, day=DAY):
    said = bank.run(day=day, expect=3).err
    assert all(word in said for word in words), said
    assert bank.sql(f"select count(*) from lgd_scores_history where as_of_date = '{day}'") == [(0,)]
    assert bank.sql("select status from lgd_runs order by run_id desc limit 1") == [("blocked",)]
    assert "blocked" in set(bank.issues(day)["consequence"])


def add_rules(bank, suite, *expectations):
    (bank.folder / "expectations").mkdir(exist_ok=True)
    (bank.folder / "expectations" / f"{suite}.json").write_text(json.dumps({"expectations": expectations}))


def rule(kind, severity="critical", **kwargs):
    return {"type": f"expect_{kind}", "kwargs": kwargs, "severity": severity}


def test_every_missing_feed_is_named_and_accept_does_not_help(any_bank):
    any_bank.file("collateral").unlink()
    any_bank.file("guarantees").unlink()
    assert_blocked(any_bank, "collateral.csv", "guarantees.csv")
    any_bank.run("--accept", "no matter", expect=3)


@pytest.mark.parametrize("rows", ["", ",1,corporate"])
def test_no_exposures_block(bank, rows):
    bank.write("exposures", f"exposure_id,ead,exposure_class\n{rows}")
    assert_blocked(bank, "no exposures")


def test_no_approved_version_blocks(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.approve(start=NEXT)
    assert_blocked(bank, "No approved model version")


def test_a_column_that_the_previous_date_had_must_still_be_there(bank):
    bank.run()
    bank.copy_day(NEXT)
    bank.replace("collateral", "prior_liens", "remarks", day=NEXT)
    assert_blocked(bank, "prior_liens", day=NEXT)


def test_too_much_fallback_blocks_until_accepted_on_record(any_bank):
    any_bank.replace("exposures", "senior,1000000", "junk,1000000")
    assert_blocked(any_bank, "11.8% of EAD fell back", "--accept")
    assert "seniority_known" in set(any_bank.issues()["rule"])

    any_bank.run("--accept", "known, fix tomorrow")
    assert any_bank.sql("select accept_reason from lgd_runs where status = 'published'") == [
        ("known, fix tomorrow",)
    ]
    assert any_bank.issues().set_index("rule").loc["max_bad_share", "consequence"] == "accepted"
    assert any_bank.sql("select count(*) from lgd_score_rows") == [(15,)]


@pytest.mark.parametrize(("good", "bad", "status"), [(83, 5, 0), (82, 6, 3), (81, 6, 0)])
def test_the_share_of_bad_rows_counts_from_a_hundred_rows(bank, good, bad, status):
    bank.append(
        "collateral", *(f"X{n},0002,cash,{200_000 if n < good else -1},,EUR,NL" for n in range(good + bad))
    )
    bank.run(expect=status)


@pytest.mark.parametrize(
    ("feed", "old", "new", "named"),
    [
        ("exposures", "senior,1000000", "senior,1000000000", "Total EAD"),
        ("exposures", "2000000,GBP,1,,", "2000000,GBP,1,2026-10-01,", "Defaulted EAD"),
        ("collateral", "estate,1000000,", "estate,4000000,", "Collateral value"),
        ("collateral", "estate,1000000,", "estate,1000000,3000000", "Prior liens"),
        ("guarantees", "400000", "4000000", "Guarantees"),
    ],
)
def test_a_large_change_blocks(bank, feed, old, new, named):
    bank.run()
    bank.copy_day(NEXT)
    bank.replace(feed, old, new, day=NEXT)
    assert_blocked(bank, named, "max_change", day=NEXT)


def test_a_change_exactly_at_the_limit_passes():
    before = dict.fromkeys(("collateral_value", "prior_liens", "guarantees", "defaulted_ead"), 0.0)
    before |= {"exposures": 12, "ead": 0.4}
    assert not list(gates.change(before | {"exposures": 15, "ead": 0.3}, before, DAY, QualitySettings()))
    [closed] = gates.change(before | {"exposures": 8}, before, DAY, QualitySettings())
    assert "from 12" in closed.message


def test_a_lost_row_or_amount_fails_the_reconciliation():
    totals = {"rows_read": 5, "exposures": 3, "rows_rejected": 1, "rows_counted_once": 1}
    totals |= {"ead_read": 1e9, "ead": 1e9 - 2, "ead_rejected": 1, "ead_counted_once": 1}
    assert not list(gates.reconciliation(totals))
    assert len(list(gates.reconciliation(totals | {"exposures": 2, "ead_rejected": 0.99}))) == 2


def test_amounts_in_thousands_are_caught_on_a_first_night(bank):
    text = bank.file("exposures").read_text()
    bank.write(
        "exposures", text.replace("000,EUR", ",EUR").replace("000,USD", ",USD").replace("000,GBP", ",GBP")
    )
    assert_blocked(bank, "a thousand times off")


def test_a_steward_adds_rules_without_python(bank):
    lines = bank.file("exposures").read_text().splitlines()
    extra = ["Loan To Value", *["0.5"] * 12, "7", "?", ""]
    bank.write("exposures", "\n".join(f"{line},{cell}" for line, cell in zip(lines, extra, strict=True)))
    add_rules(
        bank,
        "exposures",
        rule("column_values_to_be_between", column="rating", min_value=1, max_value=7),
        rule("column_values_to_be_between", column="loan_to_value", max_value=2),
        rule("column_values_to_not_be_in_set", "warning", column="industry", value_set=["Oil Gas"]),
        rule(
            "column_values_to_be_between",
            column="ead",
            min_value=10_000,
            condition_parser="pandas",
            row_condition='exposure_class == "retail_qrre"',
        ),
        rule(
            "column_pair_values_a_to_be_greater_than_b",
            column_A="ead",
            column_B="provision",
            ignore_row_if="either_value_is_missing",
        ),
        rule("column_distinct_values_to_be_in_set", "warning", column="country", value_set=["nl"]),
        rule("column_mean_to_be_between", column="rating", min_value=3.7, max_value=3.9),
        rule("table_row_count_to_be_between", min_value=15),
    )
    bank.run()
    scores = bank.scores()
    assert list(scores.query("method == 'fallback'").index) == ["0009", "0010", "0013", "0014"]
    assert_as_expected(scores, but=["0009", "0010", "0013", "0014"])
    assert list(bank.issues().query("consequence == 'flagged'")["column"]) == ["country", "industry"]


@pytest.mark.parametrize(
    ("suite", "broken", "said"),
    [
        ("exposures", rule("column_values_to_not_be_null", column="ratng"), "rating"),
        ("exposures", rule("column_values_to_be_nice", column="ead"), "failed to run"),
        ("exposures", rule("column_values_to_match_regex", column="country", regex="("), "failed to run"),
        (
            "exposures",
            rule("column_values_to_be_between", "warning", column="exposure_id", min_value=1),
            "failed to run",
        ),
        (
            "exposures",
            rule("column_distinct_values_to_contain_set", column="country", value_set=["NL", "JP"]),
            "as a whole",
        ),
        ("collateral", rule("column_sum_to_be_between", column="market_value", max_value=1), "as a whole"),
        ("scores", rule("column_values_to_be_between", column="lgd_final", max_value=1), "0007"),
    ],
)
def test_a_rule_that_cannot_run_or_fails_as_a_whole_blocks(bank, suite, broken, said):
    add_rules(bank, suite, broken)
    assert_blocked(bank, said)


def test_a_suite_that_would_never_be_applied_is_an_error(bank):
    add_rules(bank, "exposure")
    assert 'Did you mean "exposures"' in bank.run(expect=2).err


@pytest.mark.parametrize("bad", [0, 3, 1500])
def test_every_failing_row_of_a_long_feed_is_listed(bank, bad):
    rows = [f"X{n},C,corporate,corporate,NL,x,senior,{-n - 1 if n < bad else n},EUR,3,," for n in range(4000)]
    bank.append("exposures", *rows)
    bank.run("--accept", "a test")
    assert list(bank.issues().query("consequence == 'fallback'")["row"]) == list(range(16, 16 + bad))


def test_a_small_total_that_turns_into_thousands_is_caught(bank):
    bank.run()
    bank.copy_day(NEXT)
    bank.replace("collateral", "300000,200000", "300000,200", day=NEXT)
    bank.write("guarantees", bank.file("guarantees").read_text().replace("000,EUR", ",EUR"), day=NEXT)
    assert_blocked(
        bank, "Prior liens went from 200,000 to 200,", "Guarantees went from 600,000 to 600,", day=NEXT
    )
    assert set(bank.issues(NEXT).query("consequence == 'blocked'")["rule"]) == {"scale"}
