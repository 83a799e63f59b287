"""The worked cases, and what becomes of data that a regime cannot use."""

import json

import numpy as np
import pytest

from lgd_models.errors import UsageError
from lgd_models.scoring.policy import Policy
from tests.bank import DAY, Bank
from tests.scoring.regulation.homes import PARTS, REGIMES, RegimeBank, expected, guarantee, item, loan


@pytest.fixture
def bank(tmp_path):
    return RegimeBank(tmp_path / "home")


@pytest.mark.parametrize("regime", REGIMES)
def test_the_worked_cases_have_their_right_answers(tmp_path, warehouse_url, regime):
    bank = RegimeBank(tmp_path / "home", warehouse_url).under(regime)
    bank.run()
    right = expected()
    capital = bank.capital().loc[right.index]
    np.testing.assert_allclose(capital["lgd_final"], right[regime], atol=1e-6, rtol=0)
    np.testing.assert_allclose(capital["guaranteed_share"], right["guaranteed_share"], atol=1e-6, rtol=0)
    weights = right["risk_weight"].dropna()
    np.testing.assert_allclose(capital["risk_weight"][weights.index], weights, atol=1e-6, rtol=0)
    assert list(capital.loc["F04", PARTS]) == pytest.approx([100e3, 180e3, 300e3, 240e3, 180e3])
    assert set(capital["regime"]) == {regime}
    assert bank.issues().empty


def test_an_unusable_value_never_improves_an_lgd(bank):
    exposures = {
        "undrawn_readable": {"undrawn": "some"},
        "undrawn_in_range": {"undrawn": -1},
        "drawn_in_range": {"drawn": -1},
        "maturity_date_readable": {"maturity_date": "soon"},
        "treatment_known": {"treatment": "covered"},
        "treatment_fits_class": {"treatment": "covered_bond"},
        "treatment_fits_seniority": {"treatment": "Purchased Senior", "seniority": "subordinated_structural"},
    }
    items = {
        "start_date_readable": {"start_date": "long ago"},
        "eligible_known": {"eligible": "perhaps"},
        "leased_known": {"leased": 2},
        "instrument_known": {"instrument": "bond"},
        "security_outstanding": {"instrument": "other_debt", "security_maturity_date": "2026-09-29"},
        "revaluation_days_in_range": {"revaluation_days": 0.5},
    }
    bank.deliver(
        exposures=[
            *(loan(rule, **{"maturity_date": "2031-01-01", **bad}) for rule, bad in exposures.items()),
            *(loan(name, "corporate") for name in (*items, "shared", "sharing", "twice", "end", "weight")),
        ],
        collateral=[
            *(item(rule) for rule in exposures),
            *(item(rule, **{"start_date": "2020-01-01", **bad}) for rule, bad in items.items()),
            item("shared", instrument="cash"),
            item("shared", exposure_id="sharing", instrument="gold"),
            item("twice"),
            item("twice", eligible="no"),
        ],
        guarantees=[
            guarantee("end", maturity_date="2026-13-45"),
            guarantee("weight", guarantor_risk_weight=20),
        ],
    )
    bank.under("eu").run()
    capital = bank.capital()
    assert set(capital["lgd_final"][list(exposures)]) == {1.05}
    assert set(capital["lgd_final"].drop(list(exposures))) == {0.25}
    assert (capital["unsecured"] == 100).all()
    assert bank.found() == {
        *((rule, rule, "fallback") for rule in exposures),
        *((rule, rule, "not_recognised") for rule in items),
        *((name, "links_agree", "not_recognised") for name in ("shared", "twice")),
        ("end", "maturity_date_readable", "not_recognised"),
        ("weight", "guarantor_risk_weight_in_range", "not_recognised"),
    }
    reasons = bank.protection().set_index("protection_id")["reason"]
    assert "fell back" in reasons["drawn_in_range"]
    assert reasons["eligible_known"].startswith("Not recognised: eligible is not true or false")


@pytest.mark.parametrize("regime", [None, "eu"])
def test_protection_that_has_ended_counts_nowhere_under_any_policy(bank, regime):
    ended, last_day = {"maturity_date": "2026-09-29"}, {"maturity_date": DAY}
    bank.deliver(
        exposures=[loan(name, "corporate", maturity_years=0) for name in "ABCDE"],
        collateral=[item("A", **ended), item("A", exposure_id="B"), item("C", **last_day)],
        guarantees=[guarantee("D", amount=-1, **ended), guarantee("E", **ended), guarantee("E", amount=40)],
    )
    bank.under(regime).run()
    scores = bank.scores()
    assert list(scores["net_collateral"]) == [0, 100, 100, 0, 0]
    assert list(scores["guaranteed"]) == [0, 0, 0, 0, 40]
    assert list(scores["lgd_final"]) == [0.25, 0, 0, 0.25, 0.15]
    assert bank.found() == {(name, "protection_ended", "ignored") for name in "ADE"}


def test_with_no_regime_its_columns_are_further_ones_and_never_block(bank):
    nonsense = {"drawn": "1,500", "undrawn": -5, "maturity_date": "01/02/2030", "treatment": "dilution"}
    doubtful = {"eligible": "no", "instrument": "bond", "start_date": "03/04/2020", "revaluation_days": 0}
    bank.deliver(
        exposures=[*(loan(name, "corporate", **nonsense) for name in "ABCDG"), loan("P", "public_sector")],
        collateral=[
            item(name, maturity_date=ends, **doubtful)
            for name, ends in {"A": "01/02/2025", "B": "03/04/2025", "C": "05/05/2025", "D": "never"}.items()
        ],
        guarantees=[guarantee("G", maturity_date="soon", guarantor_risk_weight="low")],
    )
    bank.under(None, moc={"by": "treatment", "default": 0.0, "values": {"dilution": 0.01}})
    bank.lgd("check", "--as-of", DAY)
    bank.run()
    assert bank.scores()["lgd_final"].to_dict() == {
        "A": 0.01,
        "B": 0.01,
        "C": 0.25,
        "D": 0.01,
        "G": 0.01,
        "P": 1.05,
    }
    assert bank.found() == {
        *((name, "maturity_date_readable", "flagged") for name in "ABDG"),
        ("C", "protection_ended", "ignored"),
        ("P", "exposure_class_known", "fallback"),
    }
    assert bank.capital()["regime"].isna().all()


def test_versions_with_and_without_a_regime_share_a_night(bank):
    bank.deliver(
        exposures=[
            loan(f"{book}{n}", book=book, undrawn=value)
            for book in "NR"
            for n, value in enumerate([100, "?"])
        ],
        collateral=[item("N0", eligible="?"), item("R0")],
        guarantees=[],
    )
    bank.under(None).under("uk", "new", scope={"Book": ["R"]}).run()
    assert bank.scores()["lgd_final"].to_dict() == {"N0": 0, "N1": 0.4, "R0": 0.2, "R1": 1.05}
    assert bank.found() == {("R1", "undrawn_readable", "fallback")}


def test_only_listed_guarantors_count_and_the_feed_is_told_what_it_lacks(bank):
    guarantors = {"A": "Export Agency", "B": "institution", "C": None}
    bank.deliver(
        exposures=[
            *(loan(name, "corporate", facility_limit=150) for name in guarantors),
            loan("D", "corporate", facility_limit=150, undrawn=0, annual_sales=500e6),
            loan("E", "corporate", annual_sales=501e6),
            loan("F", "corporate", annual_sales=501e6, treatment="specialised_lending"),
        ],
        collateral=[],
        guarantees=[guarantee(name, kind) for name, kind in guarantors.items()],
    )
    bank.under("eu", eligible_guarantors=["export_agency"]).run()
    assert list(bank.scores()["guaranteed"][:3]) == [100, 0, 0]
    assert bank.found() == {
        *((name, "guarantor_eligible", "ignored") for name in "BC"),
        ("E", "sales_within_limit", "flagged"),
        ("", "undrawn_given", "flagged"),
    }
    [said] = bank.issues().query("rule == 'undrawn_given'")["message"]
    assert "3 exposures have a facility_limit above their EAD, by 150 in all" in said


def test_explain_gives_each_items_figures_and_the_articles(bank):
    bank.append("guarantees", "OLD,F09,sovereign,5,EUR,2024-01-01,,", "ODD,F09,shell,5,EUR,,,")
    bank.under("eu").run()

    def text(name):
        return " ".join(bank.lgd("explain", name, "--as-of", DAY).out.split())

    assert "F09-1 2027-09-30 1,000,000 0.0% 0.1579 157,895 157,895" in text("F09")
    assert "OLD covers nothing. It ended before the as-of date (CRR 237 to 239)" in text("F09")
    assert "ODD covers nothing. Its guarantor is not eligible (CRR 183 and 201)" in text("F09")
    assert "quality step, or with none, is ineligible (CRR 224" in text("F13")
    assert "EUR 1,000,000: the drawn and undrawn amounts in full, not the EAD (CRR 223" in text("F08")
    assert "unsecured 100.00% 12.50% CRR 161(4)-(5), 164(4), times 0.5 (CRR 495b)" in text("A10")
    for name in ("F04", "F16", "A08", "G01"):
        found = json.loads(bank.lgd("explain", name, "--as-of", DAY, "--json").out)
        assert found["reproduced"]
        assert sum(part["share"] * part["lgd"] for part in found["portions"]) == pytest.approx(
            expected()["eu"][name]
        )
    assert "Identical" in bank.lgd("replay", "--as-of", DAY).out


@pytest.mark.parametrize(
    ("policy", "said"),
    [
        ('regime = "EU27"', 'unknown regime "EU27"'),
        ('eligible_guarantors = ["sovereign"]', "no effect without a regime"),
        ('foundation_classes = ["public_sector"]', "only under a regime"),
    ],
)
def test_a_policy_that_would_mislead_is_refused(policy, said):
    with pytest.raises(UsageError, match=said):
        Policy.parse(policy, "policy.toml")


def test_maturities_with_two_readings_block_only_where_a_figure_depends_on_them(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.approve(regime="eu")
    bank.write("exposures", "exposure_id,ead,exposure_class,maturity_date\nA,100,institution,01/02/2030")
    bank.write("guarantees", "guarantee_id,exposure_id,amount")
    item = "collateral_id,exposure_id,collateral_type,market_value{}\nK,A,cash,100{}"
    bank.write("collateral", item.format(",maturity_date", ",2028-01-31"))
    assert "could be" in bank.run(expect=3).err
    bank.write("collateral", item.format("", ""))
    bank.run()
    assert list(bank.scores()["lgd_final"]) == [0]
    assert bank.issues().empty
    bank.copy_day("2026-10-01")
    bank.run(day="2026-10-01")
