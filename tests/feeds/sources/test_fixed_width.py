"""Fixed-width files, as their writers and editors leave them."""

import gzip

import pytest

from tests.feeds.books import cells, rule, table

SETTINGS = {
    "widths": [6, 10, 9, 4],
    "header": ["exposure_id", "obligor_id", "ead", "rating"],
    "constants": {"exposure_class": "corporate"},
}
ROWS = "L0001 Müller      1250.506   \nL0002 Alder         25.00    \nH0003 Birch          0.00a-  \n"
RIGHT = {
    "exposure_id": ["L0001", "L0002", "H0003"],
    "obligor_id": ["Müller", "Alder", "Birch"],
    "ead": [1250.5, 25, 0],
    "rating": ["6", None, "a-"],
}
FRAMED = f"H20260930LOANS\n{ROWS}T000003000127550\n"


def trimmed(text):
    return "".join(f"{line.rstrip()}\n" for line in text.splitlines())


SAVED = {
    "as written": lambda text: text,
    "CR LF with a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "ends trimmed": trimmed,
    "no final line end": lambda text: text.rstrip("\n"),
    "blank lines and a DOS end mark": lambda text: text.replace("\nL0002", "\n\nL0002") + "\n\x1a",
    "all lines padded": lambda text: "".join(f"{line:40}\n" for line in text.splitlines()),
    "widths in bytes": lambda text: text.replace("Müller ", "Müller"),
    "widths in bytes, ends trimmed": lambda text: trimmed(text.replace("Müller ", "Müller")),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(
    ("text", "more"),
    [
        (ROWS, {}),
        (FRAMED, {}),
        (FRAMED, {"skip_last": 1}),
        (f"0 LOANS\n{ROWS}9 3\n", {"skip_first": 1, "skip_last": 1}),
    ],
    ids=["bare", "framed", "skip_last", "both skipped"],
)
def test_a_fixed_width_file_gives_the_clean_values(pulled, text, more, saved):
    archive = pulled(SAVED[saved](text), **SETTINGS, **more)
    assert table(archive, RIGHT) == RIGHT
    assert archive.source_rows().tolist() == [1, 2, 3]


@pytest.mark.parametrize("end", ["\x85", ""])
def test_a_mainframes_file(pulled, end):
    assert (
        table(pulled(ROWS.replace("\n", end).encode("cp037"), encoding="cp037", **SETTINGS), RIGHT) == RIGHT
    )


def test_headings_in_the_file_under_a_title(pulled):
    content = "Loans\nNr    Name      ead      Note\n------" + "-" * 23 + "\n" + ROWS
    archive = pulled(content, **SETTINGS | {"header": True, "columns": {"exposure_id": "Nr"}})
    assert cells(archive, "ead") == RIGHT["ead"]


def test_where_chooses_a_type_of_record(pulled):
    content = "0 20260930\n1A  100\n2A  777\n1B  250\n9 3\n"
    settings = {"widths": [1, 2, 4], "header": False, "columns": {"exposure_id": "2", "ead": "3"}}
    archive = pulled(content, **SETTINGS | settings, where={"1": 1})
    assert table(archive, ["exposure_id", "ead"]) == {"exposure_id": ["A", "B"], "ead": [100, 250]}


def test_a_line_of_another_length_is_broken(pulled):
    damaged = ROWS + "L0004 A longer name  75.006  x\nL0005 Cedar         7\n" + ROWS
    for content in (damaged, trimmed(damaged)):
        assert cells(pulled(content, **SETTINGS), "ead")[2:6] == [0, "?", "?", 1250.5]


@pytest.mark.parametrize(
    ("content", "more"),
    [(ROWS + "L0004 Cedar         7", {}), (ROWS * 2, {"skip_last": 1}), (ROWS.replace("\n", "")[:-7], {})],
)
def test_a_file_that_is_cut_short_blocks(pulled, content, more):
    assert rule(pulled, content, **SETTINGS, **more) == "cut_short"


def test_no_line_is_lost_between_batches(pulled):
    rows = "".join(f"{n:06}Alder     {n:9}6   \n" for n in range(2500))
    archive = pulled(f"HDR\n{rows}TRL\n", **SETTINGS)
    assert cells(archive, "ead") == list(range(2500))
    assert rule(pulled, ROWS + "x" * 2**21, **SETTINGS) == "limit"
