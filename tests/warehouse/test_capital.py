"""lgd_capital and lgd_protection, as a capital engine reads them."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

from lgd_models.scoring.columns import FOR_CAPITAL
from tests.bank import DAY, Bank
from tests.published import NEXT
from tests.scoring.regulation.homes import PARTS, RegimeBank, item, loan
from tests.stored.test_released_formats import FORMATS, restored

MANUAL = Path(__file__).parents[2] / "docs" / "warehouse.md"
ADDED = (
    f"source reporting_currency regime seniority exposure_value {' '.join(PARTS)} guaranteed_share attributes"
)
PROTECTION = (
    "as_of_date run_id exposure_id kind protection_id type value haircut maturity_factor covered reason used"
)


@pytest.fixture
def bank(tmp_path, warehouse_url):
    return RegimeBank(tmp_path / "home", warehouse_url).under("eu")


def read(bank, query):
    with sa.create_engine(bank.url, poolclass=sa.NullPool).connect() as connection:
        return pd.read_sql(sa.text(query), connection)


def test_the_manuals_queries_give_a_return_that_reconciles(bank):
    book = pd.read_csv(bank.file("exposures"))
    book["Legal Entity"] = book["exposure_id"].str[0].map({"A": 'Bank "NV"', "F": "Crédit SA"})
    book.loc[book["exposure_id"] == "F01", "treatment"] = "covered_bond"
    book.to_csv(bank.file("exposures"), index=False)
    bank.configure(warehouse={"keep": ["legal_entity"]}, staging={"shard_rows": 20})
    bank.run()

    section = MANUAL.read_text().partition("## Worked queries")[2].partition("\n## ")[0]
    by_class, by_type, fallbacks = (
        read(bank, query) for query in re.findall(r"```sql\n(.*?)```", section, re.S)
    )
    assert by_class[PARTS].sum().sum() == pytest.approx(by_class["exposure_value"].sum())
    assert by_class["exposure_value"].sum() == pytest.approx(34_020_000)
    mortgages = by_class.set_index(["legal_entity", "exposure_class"]).loc['Bank "NV"', "retail_mortgage"]
    assert list(mortgages[["secured_real_estate", "unsecured", "lgd"]].squeeze()) == pytest.approx(
        [300e3, 700e3, 0.05]
    )
    assert by_type.query("kind == 'collateral'")["used"].sum() == pytest.approx(
        by_class[PARTS[:-1]].sum().sum()
    )
    assert fallbacks[["exposure_id", "rule"]].to_numpy().tolist() == [["F01", "treatment_fits_class"]]

    scores, capital = (
        read(bank, f"select * from {view} order by 3") for view in ("lgd_scores", "lgd_capital")
    )
    assert (
        list(capital)
        == [*scores, *ADDED.split()]
        == list(bank.lgd("export", "--as-of", DAY, "--capital").table())
    )
    pd.testing.assert_frame_equal(capital[list(scores)], scores)
    assert [json.loads(text) for text in capital["attributes"].iloc[[-3, -1]]] == [
        {"legal_entity": "Crédit SA"},
        {"legal_entity": None},
    ]
    assert list(read(bank, "select * from lgd_protection")) == PROTECTION.split()
    shared = bank.protection().query("protection_id == 'F18-1'")
    assert shared[["value", "haircut", "covered"]].to_numpy().tolist() == [
        [500e3, 0.4, 300e3],
        [1500e3, 0.4, 900e3],
    ]
    assert "Identical" in bank.lgd("replay", "--as-of", DAY).out


def test_rows_are_guarded_and_leave_when_their_run_is_stopped_restated_withdrawn_or_pruned(bank):
    def runs_in(table):
        return [run for (run,) in bank.sql(f"select distinct run_id from {table} order by 1")]

    days = ["2026-08-01", "2026-08-02", "2026-08-03"]
    for day in days:
        bank.deliver(day, exposures=[loan("A")], collateral=[item("A")], guarantees=[], fx_rates=[])
        bank.run(day=day)
    bank.deliver(days[2], exposures=[loan("A", ead=1000)])
    bank.run("--restate", "Larger", day=days[2], expect=3)
    bank.run("--restate", "Larger", "--accept", "It is", day=days[2])
    assert runs_in("lgd_protection_rows") == [1, 2, 3, 5]
    bank.lgd("prune", "--before", days[2], "--yes")
    assert runs_in("lgd_protection_rows") == [1, 3, 5]
    bank.lgd("withdraw", "--as-of", days[0], "--by", "chief", "--reason", "Wrong book")
    assert runs_in("lgd_protection") == runs_in("lgd_capital") == [5]
    for statement in (
        "update lgd_score_rows set unsecured = 0",
        "update lgd_protection_rows set covered = 0",
        *(f"delete from lgd_protection_rows where run_id = {run}" for run in (1, 3, 5)),
    ):
        with pytest.raises(sa.exc.DBAPIError, match="on record"):
            bank.sql(statement)


def test_a_released_warehouse_has_null_where_a_run_has_no_figure(tmp_path, warehouse_url):
    bank = restored(FORMATS[0], tmp_path / "home", warehouse_url)
    capital = bank.lgd("export", "--as-of", DAY, "--capital").table()
    assert capital[list(FOR_CAPITAL)].isna().all(axis=None)
    assert (len(capital), set(capital["reporting_currency"])) == (len(bank.scores()), {"EUR"})
    assert json.loads(bank.lgd("explain", "0004", "--as-of", DAY, "--json").out)["reproduced"]


def test_with_no_regime_the_ead_is_divided_and_protection_is_off_until_asked_for(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.approve()
    bank.run()
    parts = f"select exposure_value, {', '.join(PARTS)}, guaranteed_share from lgd_capital"
    assert bank.sql(f"{parts} where exposure_id = '0004'") == [
        pytest.approx((200e3, 0, 0, 0, 180e3, 20e3, 0))
    ]
    assert bank.sql("select count(*) from lgd_protection") == [(0,)]
    bank.configure(warehouse={"protection": True, "keep": ["entity"]})
    assert 'has no column "entity"' in bank.run("--restate", "More columns", expect=3).err
    bank.configure(warehouse={"keep": []})
    bank.run("--restate", "More rows")
    assert bank.sql("select count(*) from lgd_protection") == [(14,)]


def test_a_shard_may_have_no_protection_and_a_delta_carries_the_regimes_columns(bank):
    bank.configure(staging={"shard_rows": 1})
    bank.deliver(
        exposures=[loan("A"), loan("B", undrawn=100), loan("C", undrawn=100)],
        collateral=[item("B", maturity_date=DAY), item("C", maturity_date="2040-01-01")],
        guarantees=[],
        fx_rates=[],
    )
    bank.configure(feeds={name: {"mode": "delta"} for name in ("exposures", "collateral")})
    bank.run()
    bank.deliver(NEXT, exposures=[loan("A", undrawn=50)])
    bank.write("collateral", bank.file("collateral").read_text().splitlines()[0], NEXT)
    bank.run("--accept", "A small book", day=NEXT)
    assert bank.capital(NEXT)[["exposure_value", "unsecured"]].to_numpy().tolist() == [
        [150, 150],
        [200, 200],
        [200, 100],
    ]
    assert bank.protection(NEXT).set_index("protection_id")["reason"].dropna().str[:8].to_dict() == {
        "B": "It ended"
    }


def test_postgresql_describes_every_view_and_column(tmp_path, new_postgres):
    bank = RegimeBank(tmp_path / "home", new_postgres()).under("uk")
    described = bank.sql(
        """select relname, obj_description(c.oid, 'pg_class'), col_description(c.oid, attnum)
        from pg_class c join pg_attribute on attrelid = c.oid
        where relname in ('lgd_scores', 'lgd_capital', 'lgd_protection') and attnum > 0"""
    )
    assert len(described) == 25 + 37 + 12
    assert all(map(all, described))
