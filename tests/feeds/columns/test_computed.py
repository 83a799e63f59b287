"""Columns that are worked out from a row's own cells."""

from datetime import date

import pytest

from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.columns.expressions import sealed_engine
from tests.feeds.books import cells, table

CORPORATE = {"constants": {"exposure_class": "corporate"}}
# Both filled, each of them empty, both empty, one unreadable, and a zero.
PAIRS = "exposure_id,A,B\n1,100,50\n2,100,\n3,,50\n4,,\n5,100,n/a\n6,100,0\n"


@pytest.mark.parametrize(
    ("expression", "right"),
    [
        ('"A" + 0.4 * "B"', [120, "?", "?", None, "?", 100]),
        ('"A" + 0.4 * coalesce("B", 0)', [120, 100, "?", "?", "?", 100]),
        ('coalesce("A" + "B", -1)', [150, -1, -1, -1, "?", 100]),
        ('ifnull("B", "A")', [50, 100, 50, None, "?", 0]),
        ("b / 100", [0.5, None, 0.5, None, "?", 0]),
        ('"A" / "B"', [2, "?", "?", None, "?", "?"]),
        ('least("A" / "B", 1)', [1, "?", "?", None, "?", "?"]),
        ('"A" / nullif("B", 0)', [2, "?", "?", None, "?", "?"]),
        ('greatest("B", 0)', [50, None, 50, None, "?", 0]),
        ('greatest("A", "B")', [100, "?", "?", None, "?", 100]),
        ('CASE WHEN "B" > 0 THEN "B" ELSE 0 END', [50, None, 50, None, "?", 0]),
        ('CASE WHEN "B" > 0 THEN "B" ELSE "A" END', [50, "?", 50, None, "?", 100]),
        ('CASE WHEN "B" IS NULL THEN "A" ELSE "A" + "B" END', [150, 100, "?", None, "?", 100]),
        ("""CASE "B" WHEN 'n/a' THEN 7 ELSE "B" END""", [50, None, 50, None, 7, 0]),
        ('if("exposure_id" IN (1, 2), "A", "B")', [100, 100, 50, None, "?", 0]),
        ('round(-"A" / 3, 1) + abs(1 - 2)', [-32.3, -32.3, None, None, -32.3, -32.3]),
        ('sqrt(CAST("B" AS DECIMAL(18, 2)) - 1)', [7, None, 7, None, "?", "?"]),
        ("2 * 3", [6] * 6),
    ],
)
def test_empty_and_unreadable_operands(pulled, expression, right):
    assert cells(pulled(PAIRS, computed={"ead": expression}, **CORPORATE), "ead") == right


def test_an_unknown_result_says_why_on_its_own_row(pulled):
    archive = pulled(PAIRS, computed={"ead": '"A" + "B"'}, where={"exposure_id": [2, 5]}, **CORPORATE)
    assert archive.found("ead", [0, 1]) == ["#UNKNOWN: B is empty", "#UNKNOWN: B is n/a"]
    assert (archive.place(1), archive.heading("ead")) == ("feed.csv, row 5", "ead (computed)")


def test_operands_are_read_by_the_feeds_rules(pulled):
    content = "Nr;Saldo;LTV;Rest\n1;1.234,50;80%;ND5\n2;12.500 CR;0,5;1,125\n"
    computed = {
        "market_value": '"Saldo" / "LTV"',
        "prior_liens": '"Rest" * 1',
        "collateral_id": "'K' || \"Nr\"",
    }
    settings = {"columns": {"exposure_id": "Nr"}, "constants": {"collateral_type": "cash"}, "empty": "ND5"}
    assert table(pulled(content, "collateral", computed=computed, decimal=",", **settings), computed) == {
        "market_value": [1543.125, -25_000],
        "prior_liens": [None, 1.125],
        "collateral_id": ["K1", "K2"],
    }
    with pytest.raises(Blocked, match='row 1, column Saldo: "12,500" could be 12.5 or 12500'):
        pulled("exposure_id;Saldo\n1;12,500\n", computed={"ead": '"Saldo" * 1000'}, **CORPORATE)
    with pytest.raises(Blocked, match="the amounts are marked"):
        pulled("exposure_id;Saldo\n1;$5\n", computed={"ead": '"Saldo" * 2'}, currency="EUR", **CORPORATE)


def test_identifiers_codes_and_dates(pulled):
    content = (
        "Branch,No,ead,Rank,Late,Since,End\n007,01,1,J,120,15/03/2026,30/09/2028\n007,,1,,0,,\n008,,1,S,,,\n"
    )
    computed = {
        "exposure_id": """concat("Branch", '-', "No")""",
        "obligor_id": '"Branch"',
        "seniority": """CASE WHEN "Rank" LIKE 'J%' THEN 'SUB' ELSE 'senior' END""",
        "default_date": 'CASE WHEN "Late" > 90 THEN "Since" + INTERVAL 90 DAY END',
        "maturity_years": """("End" - DATE '2026-09-30') / 365.5""",
        "year": 'year("Since") || left("Branch", 1)',
    }
    archive = pulled(
        content, computed=computed, values={"seniority": {"SUB": "subordinated_structural"}}, **CORPORATE
    )
    assert table(archive, computed) == {
        "exposure_id": ["007-01", "?", "?"],
        "obligor_id": ["007", "007", "008"],
        "seniority": ["subordinated_structural", "senior", "senior"],
        "default_date": [date(2026, 6, 13), None, None],
        "maturity_years": [2, None, None],
        "year": [20260, "?", "?"],
    }
    assert len(set(archive.found("exposure_id", range(3)))) == 3


def test_totals_control_totals_and_deltas_work_on_computed_columns(pulled):
    settings = {"computed": {"ead": '"Cents" / 100'}, "mode": "delta", **CORPORATE}
    first = pulled(
        "exposure_id,Cents\n1,150\n2,250\nTotal,400\n", control={"ead": 4, "Cents": 400}, **settings
    )
    second = pulled("change,exposure_id,Cents\nclosed,1,\nnew,3,5\n", previous=first, **settings)
    assert table(second, ["exposure_id", "ead"]) == {"exposure_id": ["2", "3"], "ead": [2.5, 0.05]}
    assert len(pulled("exposure_id,Cents\n", **settings)) == 0


@pytest.mark.parametrize(
    ("expression", "said"),
    [
        ('"A" +', "not one SQL expression"),
        ("A B", '"B" follows its end'),
        ('"A", "B"', "one expression"),
        ("1; SELECT 2", "one expression"),
        ("1 FROM read_csv('feed.csv')", "one expression"),
        ("(SELECT 1)", "cannot have a subquery"),
        ('"A" IN (SELECT 1)', "cannot have a subquery"),
        ('lag("A") OVER ()', "cannot have a window function"),
        ('sum("A")', 'unknown function "sum"'),
        ("random()", 'unknown function "random"'),
        ("length(current_setting('home_directory'))", 'unknown function "current_setting"'),
        ('rond("A")', 'Did you mean "round"'),
        ('upper("A") * 2', "No function matches"),
        ('"A" > 1', "does not give a number"),
        ("'x'::INTEGER", "Could not convert"),
        ("-" + "(" * 1500 + "1" + ")" * 1500 + "+1" * 900, "over the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_expression_names_its_place(pulled, expression, said):
    with pytest.raises(UsageError, match=f"lgd.toml, feeds.exposures.computed.ead: .*{said}"):
        pulled(PAIRS, computed={"ead": expression}, **CORPORATE)


def test_an_operand_that_the_source_lacks_blocks(pulled):
    with pytest.raises(Blocked, match=r'no column "C". It is named in computed.ead'):
        pulled(PAIRS, computed={"ead": '"A" + "C"'}, **CORPORATE)


def test_the_engine_reads_no_file(tmp_path):
    (tmp_path / "own.csv").write_text("a\n1\n")
    with pytest.raises(Exception, match="disabled by configuration"):
        sealed_engine().execute("SELECT * FROM read_csv(?)", [str(tmp_path / "own.csv")])
