import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgd_models.errors import Blocked, UsageError
from tests.feeds.books import LINKS, SHORT, cells, table

BASE = SHORT + "1,10,corporate\n2,20,corporate\n3,30,corporate\n"


def book(archive):
    return dict(zip(cells(archive, "exposure_id"), cells(archive, "ead"), strict=True))


@pytest.mark.parametrize(
    ("heading", "new", "changed", "closed", "more"),
    [
        ("change", "new", "changed", "closed", {}),
        ("Action", "INSERT", "", "Delete", {}),
        ("op", "I", "U", "D", {}),
        ("closed", "false", "", "true", {}),
        ("Is Deleted", "0", "N", "1", {}),
        ("Status", "OPEN", "OPEN", "CLOSED", {}),
        ("Status", "live", "live", "gone", {"where": {"Status": ["live"]}}),
        ("Mut", "N", "U", "C", {"columns": {"change": "Mut"}, "values": {"change": {"C": "closed"}}}),
    ],
)
def test_a_delta_updates_the_book(pulled, heading, new, changed, closed, more):
    delta = f"{heading},{SHORT}{new},4,40,corporate\n{changed},1,11,corporate\n{closed},2,,\n"
    archive = pulled(delta, mode="delta", previous=pulled(BASE), **more)
    assert book(archive) == {"3": 30, "4": 40, "1": 11}
    assert archive.removed().to_pylist() == ["2"]
    assert archive.extract.findings == []


def test_closed_exposures_stay_removed_until_they_return(pulled):
    first = pulled(f"change,{SHORT}closed,2,,\n", mode="delta", previous=pulled(BASE))
    second = pulled(f"change,{SHORT}", mode="delta", previous=first)
    third = pulled(f"change,{SHORT}new,2,5,corporate\n", mode="delta", previous=second)
    assert [day.removed().to_pylist() for day in (first, second, third)] == [["2"], ["2"], []]
    assert book(third) == {"1": 10, "3": 30, "2": 5}


def test_a_link_closes_alone_and_an_item_closes_all_its_links(pulled):
    base = pulled(LINKS + "A,1,cash,5,\nA,2,cash,5,\nB,1,cash,6,\nB,2,cash,6,\nC,,cash,7,\n", "collateral")
    delta = f"change,{LINKS}closed,A,1,,,\nclosed,B,,,,\nclosed,Z,1,,,\n"
    archive = pulled(delta, "collateral", mode="delta", previous=base)
    assert table(archive, ["collateral_id", "exposure_id"]) == {
        "collateral_id": ["A", "C"],
        "exposure_id": ["2", None],
    }
    assert [(each.rule, each.key) for each in archive.extract.findings] == [("closes_nothing", "Z")]


def test_the_book_settles_what_a_small_delta_leaves_open(pulled):
    header = "exposure_id;ead;exposure_class;default_date\n"
    base = pulled(header + "1;1.000,5;corporate;15/03/2026\n")
    archive = pulled(header + "2;12.500;corporate;03/04/2026\n", mode="delta", previous=base)
    assert book(archive) == {"1": 1000.5, "2": 12500}
    assert str(cells(archive, "default_date")[1]) == "2026-04-03"


def test_the_book_carries_over_to_new_headings(pulled):
    delta = "Nr,Saldo,exposure_class,rating\n1,11,corporate,3\n"
    archive = pulled(
        delta, mode="delta", previous=pulled(BASE), columns={"exposure_id": "Nr", "ead": "Saldo"}
    )
    assert book(archive) == {"2": 20, "3": 30, "1": 11}
    assert cells(archive, "rating") == [None, None, "3"]


def test_bad_rows_stay_in_the_book_as_they_would_in_a_snapshot(pulled):
    base = pulled(SHORT + "1.2E+15,1,corporate\n1.3E+15,2,corporate\n,3,corporate\n4,n/a,corporate\n")
    archive = pulled(f"change,{SHORT}closed,1.2E+15,,\n", mode="delta", previous=base)
    assert table(archive, ["exposure_id", "ead"]) == {"exposure_id": ["?", None, "4"], "ead": [2, 3, "?"]}


def test_a_first_delta_is_the_whole_book(pulled):
    archive = pulled(BASE, mode="delta")
    assert book(archive) == {"1": 10, "2": 20, "3": 30}
    assert [each.rule for each in archive.extract.findings] == ["first_delta"]
    with pytest.raises(Blocked, match="no earlier book"):
        pulled(f"change,{SHORT}closed,2,,\n", mode="delta")


@pytest.mark.parametrize(
    ("rows", "said"),
    [("C,1,5,corporate\n", '"C" does not say whether'), ("D,1,,\nI,1,5,corporate\n", "both closes this row")],
)
def test_a_change_that_is_not_clear_blocks(pulled, rows, said):
    with pytest.raises(Blocked, match=said):
        pulled(f"change,{SHORT}{rows}", mode="delta", previous=pulled(BASE))


def test_a_delta_without_a_column_of_the_book_blocks(pulled):
    base = pulled(LINKS + "A,1,cash,5,1\n", "collateral")
    with pytest.raises(Blocked, match='no column "prior_liens"'):
        pulled(LINKS.replace(",prior_liens", ""), "collateral", mode="delta", previous=base)
    with pytest.raises(UsageError, match="cannot be a delta"):
        pulled("currency,rate\n", "fx_rates", mode="delta")


@settings(max_examples=25)
@given(
    st.lists(
        st.dictionaries(st.tuples(st.sampled_from("AB"), st.sampled_from("123")), st.integers(1, 3)),
        min_size=2,
        max_size=4,
    )
)
def test_deltas_give_each_days_snapshot(pulled, days):
    archive, before = None, {}
    for links in days:
        rows = [f"changed,{k},{e},cash,{value},\n" for (k, e), value in links.items() - before.items()]
        rows += [f"closed,{k},{e},,,\n" for k, e in before.keys() - links.keys()]
        archive = pulled(f"change,{LINKS}" + "".join(rows), "collateral", mode="delta", previous=archive)
        columns = table(archive, ["collateral_id", "exposure_id", "market_value"]).values()
        assert sorted(zip(*columns, strict=True)) == sorted((*link, value) for link, value in links.items())
        before = links
