"""The collateral and guarantees that end soon, and the exposures that will then be without them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.groups import total

MONTHS_AHEAD = 3
LISTED = 50


@dataclass(frozen=True)
class EndingItem:
    """A link or a guarantee. `value` is the link's share of the market value, or the amount guaranteed."""

    ends: date
    kind: str
    protection_id: str
    exposure_id: str
    value: float
    ead: float
    ead_covered: float
    """The smaller of the two, before any haircut."""


@dataclass(frozen=True)
class EndingProtection:
    until: date
    count: int
    exposures: int
    ead: float
    """Of those exposures, each counted once."""
    ead_covered: float
    largest: list[EndingItem]
    """Those that cover the most EAD, in the order in which they end."""


def ending_protection(books: Iterable[Book], as_of: date) -> EndingProtection:
    until = pd.Timestamp(as_of) + pd.DateOffset(months=MONTHS_AHEAD)
    count, exposures, ead, covered, largest = 0, 0, 0.0, 0.0, []
    for book in books:
        rows = _ending(book, until)
        each = rows.groupby("exposure_id").agg({"ead": "first", "value": "sum"})
        count, exposures = count + len(rows), exposures + len(each)
        ead += total(each["ead"].to_numpy())
        covered += total(each.min(axis=1).to_numpy())
        largest.append(rows.nlargest(LISTED, "ead_covered"))
    listed = (
        pd.concat(largest, ignore_index=True)
        .nlargest(LISTED, "ead_covered")
        .sort_values("ends", kind="stable")
    )
    table = listed.assign(ends=listed["ends"].dt.date)[[each.name for each in fields(EndingItem)]]
    items = [EndingItem(*row) for row in table.to_numpy().tolist()]
    return EndingProtection(until.date(), count, exposures, ead, covered, items)


def _ending(book: Book, until: pd.Timestamp) -> pd.DataFrame:
    links, given = (each[each["maturity_date"] <= until] for each in (book.links, book.guarantees))
    rows = pd.concat(
        [
            links.assign(
                kind="collateral",
                protection_id=links["collateral_id"],
                value=links["share"] * links["market_value"],
            ),
            given.assign(kind="guarantee", protection_id=given["guarantee_id"], value=given["amount"]),
        ],
        join="inner",
        ignore_index=True,
    )
    own = book.exposures[["exposure_id", "ead"]].take(rows["exposure"].to_numpy()).reset_index(drop=True)
    ead = own["ead"].fillna(0.0)
    return rows[["kind", "protection_id", "value"]].assign(
        ends=rows["maturity_date"],
        exposure_id=own["exposure_id"],
        ead=ead,
        ead_covered=np.minimum(rows["value"], ead),
    )
