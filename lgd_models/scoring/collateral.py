"""Step 1: what each link between an item and an exposure is worth to that exposure."""

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.groups import mapped, sum_by
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.basel import COVER_ORDER
from lgd_models.values import Floats, Ints


def shares(item: Ints, ead: Floats) -> Floats:
    """Each link's share of its item: in proportion to EAD, and equal where all of the item's are 0."""
    links = np.bincount(item)
    secured = sum_by(item, ead, len(links))[item]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(links[item] == 1, 1.0, np.where(secured > 0, ead / secured, 1 / links[item]))


def net_values(links: pd.DataFrame, policy: Policy) -> Floats:
    """share * max(market_value * recovery_rate - prior_liens, 0)"""
    rates = {name: terms.recovery_rate for name, terms in policy.collateral.items()}
    return _after_liens(links, mapped(links["collateral_type"], rates, 0.0))


def eligible_values(book: Book, policy: Policy) -> Floats:
    """share * max(market_value * (1 - haircut) - prior_liens, 0), and 0 for ineligible collateral."""
    haircuts = {
        name: terms.haircut
        for name, terms in policy.collateral.items()
        if terms.haircut is not None and terms.basel_class != "ineligible"
    }
    haircut = mapped(book.links["collateral_type"], haircuts, 1.0)
    return _after_liens(book.links, 1 - (haircut + policy.fx_haircut * _currency_mismatch(book)))


def cover_by_class(book: Book, policy: Policy) -> dict[str, Floats]:
    """Each exposure's eligible collateral, by Basel class."""
    # Ineligible collateral counts 0, so it does no harm in the first class.
    places = {
        name: float(COVER_ORDER.index(terms.basel_class))
        for name, terms in policy.collateral.items()
        if terms.basel_class in COVER_ORDER
    }
    place = mapped(book.links["collateral_type"], places, 0.0).astype(np.intp)
    cell = place * len(book) + book.links["exposure"].to_numpy()
    cover = sum_by(cell, eligible_values(book, policy), len(COVER_ORDER) * len(book))
    return dict(zip(COVER_ORDER, cover.reshape(len(COVER_ORDER), len(book)), strict=True))


def _after_liens(links: pd.DataFrame, kept: Floats) -> Floats:
    value = links["market_value"].to_numpy() * kept
    left = value - links["prior_liens"].to_numpy()
    # Liens that take exactly the whole value can leave rounding dust, which must not count as collateral.
    return np.asarray(links["share"].to_numpy() * np.where(left > 1e-12 * np.abs(value), left, 0.0))


def _currency_mismatch(book: Book) -> Floats:
    own = book.exposures["currency"]
    theirs = book.links["currency"].cat.set_categories(own.cat.categories).cat.codes.to_numpy()
    return np.asarray(theirs != own.cat.codes.to_numpy()[book.links["exposure"].to_numpy()], dtype=np.float64)
