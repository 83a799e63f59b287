"""The example's fifteen loans, each of which is over 1% of the book."""

import json

import pytest

from tests.bank import DAY
from tests.stored.test_released_formats import FORMATS, restored

pytestmark = pytest.mark.slow

NEXT, THIRD = "2026-10-01", "2026-10-02"
OVERRIDES = "exposure_id,lgd,reason,approved_by,expires\n{},0.9,watch list,cro,{}"


def second_night(bank):
    bank.run()
    bank.copy_day(NEXT)
    bank.replace("exposures", "senior,1000000", "senior,999999", day=NEXT)


def alerts(bank, day=NEXT):
    said = json.loads(bank.run("--json", day=day).out)["alerts"]
    return [each for each in said if not each.startswith("EAD-weighted LGD")]


def test_one_loan_alerts_and_never_blocks(bank):
    second_night(bank)
    bank.replace("collateral", "300000,200000", "300000,", day=NEXT)
    [said] = alerts(bank)
    assert "prior_liens" in said and "200,000 to 0" in said
    [finding] = bank.issues(NEXT).to_dict("records")
    assert (finding["rule"], finding["consequence"], finding["message"]) == (
        "column_emptied",
        "flagged",
        said,
    )


def test_a_repaid_loan_and_a_new_one_leave_nothing(bank):
    second_night(bank)
    bank.replace("exposures", "\n0002,", "\n0016,", day=NEXT)
    assert alerts(bank) == []


@pytest.mark.parametrize(("named", "expires", "lost"), [("", "2027-01-01", True), ("0001", DAY, False)])
def test_an_override_that_is_lost_alerts_and_one_that_expires_does_not(bank, named, expires, lost):
    bank.write("overrides", OVERRIDES.format("0001", expires))
    second_night(bank)
    bank.write("overrides", OVERRIDES.format(named, expires), day=NEXT)
    assert ["had not expired" in said and "0001" in said for said in alerts(bank)] == [True] * lost


def test_an_unreadable_item_that_takes_its_legal_risk_with_it_alerts(bank):
    bank.append("collateral", "K99,0001,inventory,200000,,EUR,BR")
    second_night(bank)
    bank.replace("collateral", "K99,0001,inventory,200000", "K99,0001,inventory,n.a.", day=NEXT)
    [said] = alerts(bank)
    assert bank.scores(NEXT)["lgd_final"]["0001"] < bank.scores()["lgd_final"]["0001"]
    assert 'K99 of 0001 (market_value is "n.a.")' in said and "the LGD fell on" in said


@pytest.mark.parametrize(("ends", "told"), [(DAY, False), ("2030-01-01", True)])
def test_protection_that_runs_out_is_no_fault(bank, ends, told):
    header = "guarantee_id,exposure_id,amount,maturity_date\n"
    bank.write("guarantees", header + "\n".join(f"G{n},{n:04},600000,{ends}" for n in range(1, 9)))
    second_night(bank)
    bank.write("guarantees", header, day=NEXT)
    assert bank.run(day=NEXT, expect=3 * told)
    assert bool(len(bank.issues(NEXT))) == told


def test_the_same_values_written_in_another_way_are_no_change(bank):
    bank.run()
    bank.copy_day(NEXT)
    header, *rows = bank.file("exposures").read_text().replace("oil_gas", "Oil Gas").splitlines()
    bank.write("exposures", "\n".join([header, *reversed(rows)]).replace("000,EUR", "000.00,eur"), day=NEXT)
    assert alerts(bank) == []
    assert bank.issues(NEXT).empty


def test_an_unreadable_ead_counts_at_its_last_known_value_for_as_long_as_it_lasts(bank):
    bank.run()
    for day in (NEXT, THIRD):
        bank.copy_day(day)
        bank.replace("exposures", "senior,1000000", "senior,########", day=day)
        said = bank.run(day=day, expect=3).err
        assert "11.8% of EAD fell back, counting 1,000,000 of unreadable EADs" in said
        assert said.count("--accept") == 1
        bank.run("--accept", "known", day=day)


def test_a_repeated_file_is_a_finding_for_the_exposures_alone(bank):
    bank.run()
    bank.copy_day(NEXT)
    assert alerts(bank) == []
    assert bank.issues(NEXT)[["feed", "rule"]].values.tolist() == [["exposures", "file_repeated"]]


def test_exchange_rates_never_block(bank):
    second_night(bank)
    bank.write("fx_rates", "currency,rate\nUSD,0.9\nGBP,3.6", day=NEXT)
    bank.run(day=NEXT)
    [(before,), (after,)] = bank.sql("select ead from lgd_runs order by run_id")
    assert after > 1.25 * before


def test_a_new_version_never_blocks(bank):
    second_night(bank)
    bank.approve(start=NEXT, collateral={"corporate_real_estate": None, "residential_real_estate": None})
    bank.configure(quality={"max_change": 0.05})
    bank.run(day=NEXT)
    [(before,), (after,)] = bank.sql("select collateral_value from lgd_runs order by run_id")
    assert before - after > 0.1 * bank.sql("select ead from lgd_runs")[0][0]


def test_a_change_of_reporting_currency_is_one_gate(bank):
    second_night(bank)
    bank.configure(reporting_currency="USD")
    bank.write("fx_rates", "currency,rate\nEUR,1.11\nGBP,1.33", day=NEXT)
    assert "went from EUR on 2026-09-30 to USD" in bank.run(day=NEXT, expect=3).err
    bank.run("--accept", "the group reports in dollars", day=NEXT)
    assert bank.issues(NEXT)[["rule", "consequence"]].values.tolist() == [["reporting_currency", "accepted"]]


def test_a_column_of_a_regime_is_compared_like_any_other(bank):
    bank.approve(start="2026-01-01", regime="eu")
    header, *rows = bank.file("collateral").read_text().splitlines()
    bank.write("collateral", "\n".join([f"{header},eligible", *(f"{row},N" for row in rows)]))
    second_night(bank)
    bank.write("collateral", "\n".join([f"{header},eligible", *(f"{row}," for row in rows)]), day=NEXT)
    assert "column eligible: 12 of the 12 values" in bank.run(day=NEXT, expect=3).err


def test_a_date_that_the_first_release_stored_is_a_witness(tmp_path):
    bank = restored(FORMATS[0], tmp_path / "home", "sqlite:///warehouse.db")
    bank.replace("collateral", "300000,200000", "300000,", day=NEXT)
    [said] = alerts(bank)
    assert "K05 of 0006 (200,000 to 0)" in said
