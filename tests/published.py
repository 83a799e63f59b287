import shutil
import sqlite3
from contextlib import closing
from html.parser import HTMLParser

import pytest

from lgd_models.config.home import Home
from tests.bank import Bank

NEXT = "2026-10-01"
OVERRIDES = "exposure_id,lgd,reason,approved_by,expires"


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("first") / "home")
    bank.configure(staging={"shard_rows": 8}, quality={"max_bad_share": 1.0, "max_change": 100.0})
    bank.write("overrides", OVERRIDES)
    bank.approve()
    bank.run()
    bank.copy_day(NEXT)
    return bank.folder


@pytest.fixture
def published(first_night, tmp_path):
    """The example book, published, with the same feeds ready for the next day."""
    bank = Bank(tmp_path / "home")
    shutil.copytree(first_night, bank.folder, dirs_exist_ok=True)
    return bank


def home_of(bank):
    return Home.open(bank.folder)


def damage(bank, pattern):
    file = sorted(bank.folder.glob(pattern))[0]
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def contents(bank):
    """Every file of the home, and every row of its warehouse."""
    files = (file for file in bank.folder.rglob("*") if file.is_file() and "warehouse.db" not in file.name)
    with closing(sqlite3.connect(bank.folder / "warehouse.db")) as database:
        return {file: file.read_bytes() for file in files}, list(database.iterdump())


class Page(HTMLParser):
    """A page as a browser would take it apart."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.rows, self._texts, self._cell = set(), [], [], [], False
        self.feed(html.decode() if isinstance(html, bytes) else html)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self._texts.append(data)
        if self._cell:
            self.rows[-1][-1] += data

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)
