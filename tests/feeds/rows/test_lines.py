"""Lines that are no rows: trailers, header records, text; and rows that have shifted."""

import pytest

from lgd_models.errors import Blocked
from tests.feeds.books import cells, rule, table, workbook

CORPORATE = {"constants": {"exposure_class": "corporate"}}
HEADER = "exposure_id|branch|product|ead\n"
LOANS = "L1|1|term|100.5\nL2|1|term|200\nL3|2|term|300\n"
RIGHT = {"exposure_id": ["L1", "L2", "L3"], "ead": [100.5, 200, 300]}
NUMBERED = {"header": False, "columns": {"exposure_id": "1", "ead": "4"}, **CORPORATE}


@pytest.mark.parametrize("title", ["", "H|loans|20260930\n"])
@pytest.mark.parametrize(
    "trailer",
    ["T|3|ead|600.5", "T|3", "T|3|600.50", "TRL|0000003|000000060050|", "TRAILER|20260930|5|600.5", "EOF",
     "EOF|||", "Trailer|rows=3|sum=600.5", "Z|3||600.5", "T|3|17|600.5"],
)  # fmt: skip
def test_a_trailer_that_adds_up_is_left_out(pulled, title, trailer):
    archive = pulled(f"{title}{HEADER}{LOANS}{trailer}\n", **CORPORATE)
    assert table(archive, RIGHT) == RIGHT
    assert [(each.rule, each.row) for each in archive.extract.findings] == [("totals_row", 4)]


@pytest.mark.parametrize("trailer", ["T|3|ead|700", "T|7|ead|600.5", "T|4", "TRAILER|9|900|", "99|9||900"])
def test_a_trailer_that_does_not_add_up_blocks(pulled, trailer):
    with pytest.raises(Blocked, match="row 4: the trailer gives .* 3 rows were read, which add up to 600.50"):
        pulled(f"H|loans\n{HEADER}{LOANS}{trailer}\n", **CORPORATE)


@pytest.mark.parametrize("trailer", ["T|3|term|700", "T|1|9|700"])
def test_a_wrong_trailer_is_no_loan_in_a_file_with_no_header_record(pulled, trailer):
    assert rule(pulled, f"{HEADER}{LOANS}{trailer}\n", **CORPORATE) == "totals_row"


def test_a_trailers_mark_may_stand_in_the_identifiers_column(pulled):
    assert len(pulled("ead,exposure_id,branch\n1e2,A,x\n2e2,B,y\n3e2,T,2\n", **CORPORATE)) == 2


def test_a_trailer_may_sum_another_column(pulled):
    assert len(pulled("exposure_id,ead,limit\nA,1,400\nB,2,500\nTRL,2,900\n", **CORPORATE)) == 2


def test_a_last_row_with_the_count_and_the_sum_needs_no_mark(pulled):
    loans = "".join(f"L{n}|1|term|{n}00\n" for n in range(1, 7))
    assert len(pulled(f"{HEADER}{loans}X|6|ctl|2100\n", **CORPORATE)) == 6


@pytest.mark.parametrize("last", ["T|1|term|50", "Z|2|term|7", "9|3|term|600.5", "T4|3|term|600.5"])
def test_a_loan_is_not_taken_for_a_trailer(pulled, last):
    assert len(pulled(f"{HEADER}{LOANS}{last}\n", **CORPORATE)) == 4


@pytest.mark.parametrize("end", ["\n", "", "\r\n\r\n", "\n|||\n"])
@pytest.mark.parametrize("last", ["T|9", "Produced by the core system", "X|9|9|9|9|9", "3|600"])
def test_skip_last(pulled, last, end):
    assert table(pulled(HEADER + LOANS + last + end, skip_last=1, **CORPORATE), RIGHT) == RIGHT


@pytest.mark.parametrize("rest", ["", "L4|1"])
def test_skip_last_does_not_drop_a_loan_where_the_trailer_is_missing(pulled, rest):
    assert rule(pulled, HEADER + LOANS + rest, skip_last=1, **CORPORATE) == "cut_short"


@pytest.mark.parametrize(
    "content",
    [
        LOANS,
        "\ufeff" + LOANS.replace("\n", "\r\n"),
        LOANS.replace("|", ";").replace(".", ","),
        LOANS.replace("|", ","),
        LOANS.replace("\n", "|\n"),
        f"H|loans|20260930\n{LOANS}T|3|600.5\n",
        f"H|loans|20260930|\n{LOANS}T|3|600.5|\n",
        f"HDR|a|b|c\n{LOANS}",
        workbook(A=[line.split("|") for line in LOANS.split()]),
    ],
    ids=lambda content: repr(content[:24]) if isinstance(content, str) else "workbook",
)
def test_a_file_with_no_header(pulled, content):
    assert table(pulled(content, **NUMBERED), RIGHT) == RIGHT
    assert table(pulled(content, header=HEADER.split()[0].split("|"), **CORPORATE), RIGHT) == RIGHT


def test_with_no_header_a_first_column_may_be_empty_and_lines_may_be_skipped(pulled):
    content = "Loans of today\n" + "".join(f"|{line}\n" for line in LOANS.split()) + "That is all\n"
    settings = NUMBERED | {"columns": {"exposure_id": "2", "ead": "5"}, "skip_first": 1, "skip_last": 1}
    assert table(pulled(content, **settings), RIGHT) == RIGHT


def test_a_header_record_and_a_trailer_alone_are_an_empty_feed(pulled):
    assert len(pulled("HDR|20260930\nTRL|0\n", skip_last=1, **NUMBERED)) == 0


@pytest.mark.parametrize("names", [["exposure_id", "ead"], ["exposure_id", "a", "b", "c", "ead"]])
def test_a_list_of_headings_must_fit_the_rows(pulled, names):
    with pytest.raises(Blocked, match=f"4 fields in a row, but header names {len(names)}"):
        pulled(LOANS, header=names, **CORPORATE)


@pytest.mark.parametrize(
    "text",
    [
        "Total amount in code 1: 4700\nTotal amount in code 2: 0\n",
        "Source: core|||\n",
        "Totals are in euros| rounded\n",
    ],
)
def test_lines_of_text_are_left_out_wherever_they_stand(pulled, text):
    for content in (HEADER + LOANS + "\n" + text, HEADER + LOANS.replace("L3", text + "L3")):
        archive = pulled(content, **CORPORATE)
        assert table(archive, RIGHT) == RIGHT
        assert [each.rule for each in archive.extract.findings] == ["text_line"] * text.count("\n")


def test_a_loan_that_is_named_in_words_stays(pulled):
    archive = pulled("exposure_id,ead\nAlder Holding BV,5\nBirch and Sons,\n", **CORPORATE)
    assert cells(archive, "ead") == [5, None]


@pytest.mark.parametrize(
    "content",
    [
        "exposure_id;name;lost;ead;\nA;Alder;0;1;\nB;Birch; Sons;0;2\nC;Cedar;0;3;\n",
        "exposure_id;name;lost;ead;\nA;Alder;0;1;\nB;Birch; Sons;0;2;\nC;Cedar;0;3;\n",
        "exposure_id;name;lost;ead;note\nA;Alder;0;1;\nB;Birch; Sons;0;2;\nC;Cedar;0;3;x\n",
        workbook(
            A=[
                ["exposure_id", "name", "lost", "ead"],
                ["A", "a", 0, 1],
                ["B", "b", "Sons", 0, 2],
                ["C", "c", 0, 3],
            ]
        ),
    ],
    ids=["under no heading", "and a further field", "into an empty last column", "in a sheet"],
)
def test_a_shifted_row_is_broken(pulled, content):
    assert cells(pulled(content, **CORPORATE), "ead") == [1, "?", 3]


@pytest.mark.parametrize(
    "content",
    [
        "exposure_id;ead;\nA;1;x\nB;2;y\nC;3;\n",
        workbook(A=[["exposure_id", "ead"], ["A", 1], ["B", 2, "ask Ann"], ["C", 3]]),
    ],
    ids=["a column with no heading", "a remark in a sheet"],
)
def test_a_row_that_has_not_shifted_is_read(pulled, content):
    assert cells(pulled(content, **CORPORATE), "ead") == [1, 2, 3]
