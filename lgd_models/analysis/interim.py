"""The books between two dates: each is the one before it with one kind of input brought up to date."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lgd_models.analysis.pairing import BookPair, Shares, revaluation
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.drivers import defaulted
from lgd_models.scoring.scope import covering
from lgd_models.values import Floats, column_named

_EXPOSURE_AMOUNTS = ["ead", "facility_limit", "provision", "annual_sales"]
LINE = ["drawn", "undrawn"]


def interim_books(
    pair: BookPair, shares: Shares, rates: Mapping[str, float], later: Sequence[Scorer]
) -> Iterator[tuple[str, Book]]:
    """The exposures of both dates, after each cause. All are still of the earlier date and versions."""
    book, after = pair.before.book, pair.after.book
    book = _shared_by(book, shares.without_closed)
    yield "closed", book
    book = _shared_by(_at_rates(book, rates), shares.at_later_rates)
    yield "exchange_rates", book
    book = replace(
        book,
        exposures=book.exposures.assign(ead=after.exposures["ead"]),
        regime_columns=book.regime_columns.assign(**{name: after.regime_columns[name] for name in LINE}),
    )
    book = _shared_by(book, shares.at_later_balances)
    yield "balances", book
    dropped = _dropped_by_policy(book.links, after, later)
    book = replace(book, links=_joined(after.links.assign(share=shares.without_new), dropped))
    yield "collateral", book
    book = replace(book, guarantees=after.guarantees)
    yield "guarantees", book
    book = replace(book, overrides=after.overrides)
    yield "overrides", book
    yield "new", replace(book, links=_joined(after.links, dropped))


def under_earlier_versions(interim: Book, after: Book, earlier: Sequence[Scorer]) -> Book:
    """The later book as the earlier versions would see it. A driver that only they read stays as it was."""

    def completed(frame: pd.DataFrame, fill: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(
            **{name: fill[name] for name in fill.columns if column_named(frame, name) is None}
        )

    exposures = completed(after.exposures, interim.exposures)
    scoped = exposures.assign(defaulted=defaulted(exposures["default_date"], after.as_of))
    return replace(
        interim,
        as_of=after.as_of,
        exposures=exposures,
        numbers=completed(after.numbers, interim.numbers),
        regime_columns=after.regime_columns,
        standing=interim.standing.assign(version=covering(scoped, [each.policy for each in earlier])),
        macro={**interim.macro, **after.macro},
    )


def _shared_by(book: Book, share: Floats) -> Book:
    return replace(book, links=book.links.assign(share=share))


def _at_rates(book: Book, rates: Mapping[str, float]) -> Book:
    def revalued(frame: pd.DataFrame, rate: pd.Series, amounts: list[str]) -> pd.DataFrame:
        factor = revaluation(frame["currency"], rate, rates)
        return frame.assign(**{name: frame[name] * factor for name in amounts})

    lines = book.regime_columns.assign(currency=book.exposures["currency"])
    return replace(
        book,
        exposures=revalued(book.exposures, book.standing["rate"], _EXPOSURE_AMOUNTS),
        regime_columns=revalued(lines, book.standing["rate"], LINE).drop(columns="currency"),
        links=revalued(book.links, book.links["rate"], ["market_value", "prior_liens"]),
        guarantees=revalued(book.guarantees, book.guarantees["rate"], ["amount"]),
    )


def _dropped_by_policy(links: pd.DataFrame, after: Book, later: Sequence[Scorer]) -> pd.DataFrame:
    """The later book lacks these because its policy lacks their type, which is no change in collateral."""
    version = after.standing["version"].to_numpy()[links["exposure"].to_numpy()]
    dropped = np.zeros(len(links), dtype=bool)
    for position, each in enumerate(later):
        dropped |= (version == position) & ~links["collateral_type"].isin(each.policy.collateral).to_numpy()
    return links[dropped]


def _joined(links: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    if not len(more):
        return links
    coded = list(links.select_dtypes("category"))
    joined = pd.concat([links, more], ignore_index=True)
    return joined.astype(dict.fromkeys(coded, "str")).astype(dict.fromkeys(coded, "category"))
