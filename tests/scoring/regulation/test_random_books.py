"""Seeded books under each regime, with dates on both sides of every threshold."""

import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from lgd_models.scoring.regulation.risk_weights import risk_weight
from tests.scoring.regulation.homes import PARTS, POLICY, RegimeBank
from tests.scoring.regulation.oracle import DEBT, FLAT, Oracle

CORPORATE = [
    None,
    None,
    None,
    "specialised_lending",
    "purchased_senior",
    "purchased_subordinated",
    "dilution",
]
TREATMENTS = {
    **dict.fromkeys(("corporate", "large_corporate", "financial_corporate"), CORPORATE),
    "institution": [None, "covered_bond"],
    **{
        name: [None]
        for name in ("sovereign", "public_sector", "retail_mortgage", "retail_qrre", "retail_other")
    },
}
INSTRUMENTS = [None, *FLAT, *(name for name, _ in DEBT)]
AMOUNTS = [0, 20, 50, 100, 100, 300]
DAYS = [0, 91, 92, 200, 365, 366, 1095, 1096, 1825, 1826, 3650, 3651]
SIZE = 250


def random_book(seed, as_of):
    """Each exposure N has a twin, N+, whose protection is the same but longer, and has one more item."""
    pick = random.Random(seed).choice

    def day(choices):
        days = pick(choices)
        return None if days is None else str(date.fromisoformat(as_of) + timedelta(days))

    def money(name):
        return {name: pick(AMOUNTS), "currency": pick(["EUR", "EUR", "USD"])}

    def term():
        return {
            "maturity_date": day([None] * 5 + [-1, *DAYS]),
            "start_date": day([None, -1, -164, -165, -2000]),
        }

    def exposure(number):
        kind = pick([*TREATMENTS, "corporate", "corporate"])
        treatment = pick(TREATMENTS[kind])
        senior = treatment in ("covered_bond", "purchased_senior") or pick([True, True, False])
        return {
            **{"exposure_id": str(number), "exposure_class": kind, "treatment": treatment, **money("ead")},
            **{"seniority": "senior" if senior else "subordinated_structural", "pd": 0.02},
            **{"drawn": pick([None, *AMOUNTS]), "undrawn": pick([None, None, *AMOUNTS])},
            **{
                "maturity_date": day([None] * 8 + [-30, *DAYS]),
                "maturity_years": pick([None, -1, 0.1, 1, 3, 8]),
            },
        }

    def item(name):
        return {
            **{
                "collateral_id": name,
                "collateral_type": pick([*POLICY["collateral"], "securities", "securities"]),
            },
            **{**money("market_value"), "prior_liens": pick([None, None, 30]), **term()},
            **{
                "eligible": pick([None] * 9 + ["yes", 1, "no", "FALSE", 0]),
                "leased": pick([None, "N", "Y", "true", 1]),
            },
            **{"instrument": pick(INSTRUMENTS), "quality_step": pick([None, 1, 1, 2, 3, 4, 5])},
            **{"security_maturity_date": day([None, *DAYS]), "revaluation_days": pick([None, 1, 21, 250])},
        }

    exposures = [exposure(number) for number in range(SIZE)]
    ids = [row["exposure_id"] for row in exposures]
    links = []
    for number in range(2 * SIZE):
        each = item(f"K{number}")
        links += [
            each | {"exposure_id": key} for key in dict.fromkeys(pick(ids) for _ in range(pick([1, 1, 2])))
        ]
    guarantees = [
        {"guarantee_id": f"G{number}", "exposure_id": pick(ids), **money("amount"), **term()}
        | {
            "guarantor_class": pick(
                ["sovereign", "sovereign", "institution", "corporate", "retail_other", "x", None]
            )
        }
        | {"guarantor_risk_weight": pick([None, 0, 0.2, 5])}
        for number in range(SIZE)
    ]

    def twin(row, lengthened):
        longer = (
            {"maturity_date": str(date.fromisoformat(row["maturity_date"]) + timedelta(300))}
            if lengthened and row["maturity_date"]
            else {}
        )
        return row | {name: f"{value}+" for name, value in row.items() if name.endswith("_id")} | longer

    return {
        "exposures": exposures + [twin(row, False) for row in exposures],
        "collateral": links
        + [twin(row, True) for row in links]
        + [item(f"L{key}") | {"exposure_id": f"{key}+"} for key in ids],
        # Another guarantor's longer guarantee can scale a sovereign's down, and so raise a floor.
        "guarantees": guarantees + [twin(row, row["guarantor_class"] == "sovereign") for row in guarantees],
        "fx_rates": [{"currency": "USD", "rate": 0.9}],
    }


@pytest.fixture(
    scope="module",
    params=[("basel", "2026-09-30"), ("eu", "2027-12-31"), ("eu", "2028-01-01"), ("uk", "2026-09-30")],
    ids="-".join,
)
def night(request, tmp_path_factory):
    regime, day = request.param
    bank, feeds = (
        RegimeBank(tmp_path_factory.mktemp(regime) / "home").under(regime),
        random_book(regime + day, day),
    )
    bank.configure(staging={"shard_rows": 300})
    bank.deliver(day, **feeds)
    bank.run("--accept", "a date to come", day=day)
    return feeds, Oracle(feeds, POLICY["collateral"], regime, day), bank.capital(day), bank.protection(day)


def test_the_scores_are_the_oracles(night):
    feeds, oracle, capital, _ = night
    right = pd.DataFrame.from_dict(
        {row["exposure_id"]: oracle.score(row) for row in feeds["exposures"]}, "index"
    )
    pd.testing.assert_frame_equal(
        capital.loc[right.index, right.columns],
        right,
        check_dtype=False,
        check_names=False,
        atol=1e-9,
        rtol=0,
    )


def test_only_a_foundation_row_takes_its_guarantors_risk_weights(night):
    feeds, oracle, capital, _ = night
    rows = [row for row in feeds["exposures"] if row["maturity_years"] is not None]
    scores = capital.loc[[row["exposure_id"] for row in rows]]
    years, nothing = np.array([row["maturity_years"] for row in rows], float), np.full(len(rows), np.nan)
    own = risk_weight(
        scores["exposure_class"], np.full(len(rows), 0.02), scores["lgd_final"].to_numpy(), years, nothing
    )
    relief = np.array([oracle.relief(row, weight) for row, weight in zip(rows, own, strict=True)])
    foundation = (scores["method"] == "foundation").to_numpy()
    assert (relief[foundation] > 0).any() and (relief[~foundation] > 0).any()
    np.testing.assert_allclose(scores["risk_weight"], own - relief * foundation, atol=1e-9)


def test_the_parts_add_up_to_the_exposure_value_and_to_the_protection_used(night):
    *_, capital, protection = night
    assert (capital[PARTS] >= 0).all(axis=None)
    np.testing.assert_allclose(capital[PARTS].sum(axis=1), capital["exposure_value"], atol=1e-9)
    used = protection.pivot_table("used", "exposure_id", "kind", "sum").reindex(capital.index).fillna(0)
    np.testing.assert_allclose(used["collateral"], capital[PARTS[:-1]].sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(
        used["guarantee"], capital["guaranteed_share"] * capital["exposure_value"], atol=1e-9
    )


def test_no_item_is_used_beyond_its_value_and_each_that_covers_nothing_says_why(night):
    feeds, oracle, _, protection = night
    assert len(protection) == len(feeds["collateral"]) + len(feeds["guarantees"])
    values = pd.Series(
        {link["collateral_id"]: oracle.amount(link, "market_value") for link in feeds["collateral"]}
    )
    covered = protection.groupby("protection_id")["covered"].sum()
    assert (covered[values.index] <= values + 1e-9).all()
    assert (protection["used"] <= protection["covered"] + 1e-9).all()
    assert (protection["reason"].notna() == (protection["covered"] == 0)).all()


def test_more_or_longer_protection_never_raises_a_floor_or_a_foundation_lgd(night):
    *_, capital, _ = night
    plain, better = (
        capital["lgd_final"][[f"{n}{mark}" for n in range(SIZE)]].to_numpy() for mark in ("", "+")
    )
    assert (better <= plain + 1e-12).all()
    assert (better < plain).sum() > SIZE / 10
