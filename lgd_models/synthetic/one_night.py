"""One night's feeds for a book of any size, in euros, with the collateral types of the starter policy."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from lgd_models.synthetic.economy import YEAR
from lgd_models.synthetic.extracts import Feeds, night_feeds
from lgd_models.synthetic.portfolio import RATES, draw_portfolio
from lgd_models.synthetic.terms import with_terms


def book_feeds(size: int, as_of: date, *, seed: int = 0, first: int = 0, terms: bool = False) -> Feeds:
    """exposures, collateral, guarantees and fx_rates, from which a night publishes exactly `size` rows.

    An exposure has about 1.5 links and a quarter of a guarantee. Only the dates depend on `as_of`.
    With `terms` the same book also has the columns that a regime reads.
    """
    random, day = np.random.default_rng([seed, first]), np.datetime64(as_of)
    portfolio = draw_portfolio(size, random, first)
    exposures, links = portfolio.exposures, portfolio.links
    in_default = random.random(size)[exposures["obligor_id"] - first] < exposures["pd"].to_numpy()
    dated = replace(
        portfolio,
        exposures=exposures.assign(
            default_date=np.where(
                in_default, day - random.integers(0, 1000, size), np.datetime64("NaT", "D")
            ),
            provision=np.where(in_default, exposures["ead"] * random.beta(1, 2, size), np.nan),
        ),
        links=links.assign(valuation_date=day - links["collateral_id"].to_numpy() % 730),
    )
    if terms:
        left = (exposures["maturity_years"].to_numpy() * YEAR).astype(np.int64)
        dated = with_terms(dated, day - left // 2, day + left, np.random.default_rng([seed, first, 1]))
    return night_feeds(dated, RATES, random)


def book_pieces(
    size: int, as_of: date, *, seed: int = 0, piece: int = 500_000, terms: bool = False
) -> Iterator[Feeds]:
    """A book in the memory of one piece: each feed is its pieces in turn. Only the first has fx_rates."""
    for first in range(0, size, piece):
        feeds = book_feeds(min(piece, size - first), as_of, seed=seed, first=first, terms=terms)
        yield {name: table for name, table in feeds.items() if name != "fx_rates" or not first}
