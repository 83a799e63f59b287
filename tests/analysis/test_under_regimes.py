"""Impact, movement and the nightly report, where a regime's columns are what changes."""

import json
from pathlib import Path

import pytest

from tests.bank import DAY
from tests.published import NEXT, Page
from tests.scoring.regulation.homes import RegimeBank, expected, guarantee, item, loan


@pytest.fixture
def bank(tmp_path):
    return RegimeBank(tmp_path / "home")


def impact(bank, *arguments):
    return json.loads(bank.lgd("impact", *arguments, "--as-of", DAY, "--json").out)


def test_regimes_are_compared_as_any_two_versions(bank):
    bank.under(None).run()
    candidate = bank.register("uk")
    found = impact(bank, candidate)
    right, ead = expected()["uk"].reindex(bank.scores().index, fill_value=0.34), bank.scores()["ead"]
    assert found["total"]["after"]["lgd"] == pytest.approx((right * ead).sum() / ead.sum())
    assert (found["total"]["before"]["fallbacks"], found["total"]["after"]["fallbacks"]) == (2, 0)
    assert found["notes"] == ["The regime changes from none to uk."]


@pytest.mark.parametrize(
    ("lgd", "scope", "changes", "material"),
    [
        (0.494, None, (-0.012, -0.012), False),
        (0.4925, None, (-0.015, -0.015), True),
        (0.43, ["small"], (-0.007, -0.14), False),
        (0.425, ["small"], (-0.0075, -0.15), True),
        (0.9, None, (0.8, 0.8), False),
    ],
)
def test_a_change_is_material_where_it_cuts_risk_weighted_assets_by_a_threshold(
    bank, lgd, scope, changes, material
):
    book = [
        loan(name, "corporate", pd=0.01, ead=ead, book=name) for name, ead in (("large", 95), ("small", 5))
    ]
    bank.deliver(exposures=book, collateral=[], guarantees=[])
    bank.under("eu", moc={"default": 0.5})
    label = bank.register(
        "eu", "other" if scope else "main", moc={"default": lgd}, scope=scope and {"book": scope}
    )
    found = impact(bank, label)["materiality"]
    assert (found["overall_change"], found["scope_change"]) == pytest.approx(changes)
    assert found["material"] is material


def test_the_report_finds_the_cause_in_each_new_column_and_lists_what_ends(bank):
    def deliver(day, undrawn, eligible, ends):
        bank.deliver(
            day,
            exposures=[
                loan("line", undrawn=undrawn),
                *(loan(name, "corporate") for name in ("flag", "term", "soon", "later")),
            ],
            collateral=[
                *(item("line"), item("flag", eligible=eligible)),
                *(
                    item("soon", market_value=70, maturity_date="2027-01-01"),
                    item("later", maturity_date="2027-01-02"),
                ),
            ],
            guarantees=[
                guarantee("term", maturity_date=ends),
                guarantee("soon", amount=60, maturity_date="2026-11-01"),
            ],
            fx_rates=[],
        )

    deliver(DAY, 0, "Y", "2040-01-01")
    deliver(NEXT, 100, "N", DAY)
    bank.under("eu").run()
    bank.run("--accept", "All are meant", day=NEXT)
    found = json.loads(bank.lgd("report", "--as-of", NEXT, "--json").out)
    parts = {part["cause"]: part["lgd_change"] for part in found["movement"]["parts"] if part["exposures"]}
    assert parts == pytest.approx(
        {"balances": 0.2 / 5, "collateral": 0.25 / 5, "guarantees": 0.25 / 5, "other_drivers": 0}, abs=1e-4
    )
    ending = found["ending_protection"]
    assert [ending[name] for name in ("count", "exposures", "ead", "ead_covered")] == [2, 1, 100, 100]
    assert Page(Path(found["report"]).read_bytes()).row("2026-11-01") == [
        "2026-11-01",
        "guarantee",
        "soon",
        "soon",
        "60",
        "100",
        "60",
    ]
