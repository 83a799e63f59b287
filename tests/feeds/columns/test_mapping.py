"""A bank's own names and codes, connected by configuration."""

import gc
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgd_models.config.documents import checked
from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.pull import read_table
from tests.feeds.books import BOOK, HEADER, LINKS, SHORT, cells, parquet, table, text

THEIRS = """LoanNr,Balance,Rank,Status,Loan To Value
1,10,SR,OPEN,80%
2,20,SR,CLOSED,1
3,30,jr,open ,0.5
4,5,,Open,
"""
MAPPING = {
    "columns": {"exposure_id": "LoanNr", "obligor_id": "loan nr", "ead": "Balance", "seniority": "Rank"},
    "constants": {"exposure_class": "Corporate", "pd": 0.015, "default_date": date(2026, 4, 3)},
    "values": {"seniority": {"SR": "senior", "JR": "subordinated_contractual"}},
    "where": {"Status": ["OPEN"]},
}


def test_columns_constants_values_and_where(pulled):
    archive = pulled(THEIRS, **MAPPING)
    assert table(archive, [*MAPPING["columns"], *MAPPING["constants"]]) == {
        "exposure_id": ["1", "3", "4"],
        "obligor_id": ["1", "3", "4"],
        "ead": [10, 30, 5],
        "seniority": ["senior", "subordinated_contractual", None],
        "exposure_class": ["corporate"] * 3,
        "pd": [0.015] * 3,
        "default_date": [date(2026, 4, 3)] * 3,
    }
    assert archive.source_rows().tolist() == [1, 3, 4]
    assert archive.removed().to_pylist() == ["2"]
    assert (archive.extract.rows_read, archive.extract.rows) == (4, 3)
    assert (archive.heading("seniority"), archive.found("seniority", [1])) == ("Rank", ["jr"])
    assert cells(archive, "provision", "number") == [None] * 3


def test_further_and_mapped_columns_reach_models_by_their_names(pulled):
    archive = pulled(THEIRS, **MAPPING)
    assert table(archive, ["loan_to_value", "balance", "Rank"]) == {
        "loan_to_value": [0.8, 0.5, None],
        "balance": [10, 30, 5],
        "Rank": ["sr", "jr", None],
    }


def test_an_exposure_with_a_row_that_stays_is_not_removed(pulled):
    archive = pulled(SHORT + "1,5,a\n1,5,b\n2,5,b\n", where={"exposure_class": ["a"]})
    assert archive.removed().to_pylist() == ["2"]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"columns": {"exposure_id": "LoanNr"}, "values": {}}, 'no column "ead".*ead = "Balance"'),
        ({"columns": MAPPING["columns"] | {"rating": "Rnak"}}, 'no column "Rnak"'),
        ({"where": {"Staus": ["OPEN"]}}, 'no column "Staus" .the nearest is "Status"'),
        ({"expected": ["provision"]}, 'no column "provision". It was read on the previous date'),
        ({"values": {"rating": {"A": 1}}}, 'no column "rating". It is named under values'),
    ],
)
def test_a_missing_column_blocks(pulled, changes, said):
    with pytest.raises(Blocked, match=said):
        pulled(THEIRS, **MAPPING | changes)


def test_a_repeated_heading_blocks_where_it_is_read(pulled):
    with pytest.raises(Blocked, match='2 columns named "ead"'):
        pulled("exposure_id,ead,EAD,exposure_class\n1,5,6,corporate\n")
    archive = pulled("exposure_id,ead,exposure_class,ltv,LTV,,\n1,5,corporate,1,2,,\n")
    assert cells(archive, "ead") == [5]
    with pytest.raises(Blocked, match='two columns named "ltv"'):
        archive.column("ltv", "number")


def test_a_column_that_a_feed_cannot_have_is_a_usage_error(pulled):
    with pytest.raises(UsageError, match='Did you mean "prior_liens"'):
        pulled(LINKS, "collateral", columns={"prior_lien": "x"})


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "either path, or url with query"),
        ({"url": "sqlite:///a.db"}, "either path, or url with query"),
        ({"path": "{date}.csv"}, "{date} means nothing"),
        ({"path": "a", "encoding": "rot13"}, "not an encoding"),
        ({"path": "a", "separator": ";;"}, "one ASCII character"),
        ({"path": "a", "where": {"Status": []}}, "would keep no row"),
        ({"path": "a", "columns": {"ead": "x"}, "constants": {"ead": 1}}, "both columns and constants"),
    ],
)
def test_wrong_settings(given, said):
    with pytest.raises(UsageError, match=said):
        checked(FeedSettings, given, "lgd.toml")


def test_the_content_hash_follows_values_and_settings_but_not_form(pulled):
    def content(*arguments, **settings):
        return pulled(*arguments, **settings).extract.content_sha256

    assert content(text()) == content(text(end="\r\n").encode("utf-16")) == content(parquet(BOOK))
    others = [text(ead=["1", "23", "4"]), text(ead=["12", "3", "4"]), text(ead=["12", "34", ""])]
    hashes = [*map(content, others), content(text()), content(text(), decimal=",")]
    assert len(set(hashes)) == 5


@settings(max_examples=60)
@given(
    st.sampled_from(",;\t|"),
    st.sampled_from([str.upper, str.title, str.lower]),
    st.sampled_from(["", " ", "-", "_", ".", "\xa0"]),
    st.lists(
        st.text(st.characters(exclude_characters='"', exclude_categories=["Cs", "Cc"]), max_size=30),
        max_size=4,
    ),
)
def test_a_header_is_found_in_any_spelling_under_any_titles(pulled, separator, case, gap, titles):
    header = [case(name).replace("_", gap) for name in HEADER]
    assert table(pulled("".join(f"{title}\n" for title in titles) + text(separator, header=header))) == BOOK


def test_any_file_is_read_like_a_feed(tmp_path):
    path = tmp_path / "cases.csv"
    rows = "0,5;A;007;15.03.2026\n;;;\n1,25;b;010;\nTotal;;;\n".replace("Total;", "1,75;Total")
    path.write_bytes(f"Cases\n\nRealised;Grade;Branch;Closed on\n{rows}".encode("utf-16"))
    archive = read_table(path)
    assert {name: archive.guess_kind(name) for name in archive.names} == {
        "Realised": "number",
        "Grade": "code",
        "Branch": "code",
        "Closed on": "date",
    }
    assert archive.frame({"realised": "number", "grade": "code"}).to_dict("list") == {
        "realised": [0.5, 1.25],
        "grade": ["a", "b"],
    }
    assert len(read_table(path, keep_empty_rows=True)) == 3
    with pytest.raises(Blocked, match='row 1, column Grade: "A" cannot be read as a number'):
        archive.frame({"grade": "number"})
    with pytest.raises(Blocked, match='no column "realized" .the nearest is "Realised"'):
        archive.frame({"realized": "number"})
    folder = archive.folder
    del archive
    gc.collect()
    assert not folder.exists()


def test_the_real_files_give_their_published_totals(pulled, real_data):
    loans = pulled(
        path=str(real_data / "sba-504/loans.csv"),
        columns={"exposure_id": "LoanId", "ead": "GrossApproval"},
        constants={"exposure_class": "corporate"},
        control={"rows": 43_844, "ead": 19_260_368_478},
    )
    assert cells(loans, "NaicsCode", "code")[0] == "none"
    properties = pulled(
        feed="collateral",
        path=str(real_data / "cmbs/properties.csv"),
        columns={
            "collateral_id": "propertyNumber",
            "exposure_id": "assetNumber",
            "market_value": "valuationSecuritizationAmount",
        },
        constants={"collateral_type": "corporate_real_estate"},
    )
    assert sum(cells(properties, "market_value")) == 3_654_259_298
    assert len(set(cells(properties, "collateral_id"))) == 85


def test_a_rating_is_whole_with_any_number_of_decimals(pulled):
    rows = "".join(f"{n},1,corporate,6.{'0' * n}\n" for n in range(1, 8))
    archive = pulled(f"exposure_id,ead,exposure_class,rating\n{rows}")
    assert archive.column("rating", "code").values.to_pylist() == ["6"] * 7
