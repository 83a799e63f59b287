"""How much of each exposure its collateral and guarantees cover, as the regulation counts them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import after_liens
from lgd_models.scoring.groups import mapped, sum_by
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.haircuts import collateral_haircut, maturity_factor, years_until
from lgd_models.scoring.regulation.regime import COVER_ORDER
from lgd_models.values import Floats, Ints, Mask

INELIGIBLE = len(COVER_ORDER)


@dataclass(frozen=True)
class ItemCover:
    """For each link of a book."""

    place: Ints
    """Its class's place in COVER_ORDER, or INELIGIBLE."""
    haircut: Floats
    off_the_table: Mask
    """Debt for which the regime has no haircut."""
    eligible: Mask
    """False where the feed says so."""
    maturity_factor: Floats
    eligible_value: Floats
    """share * max(market_value * (1 - haircut) - prior_liens, 0), and 0 where it is not eligible."""
    covered: Floats
    """maturity_factor * min(exposure value, eligible_value)"""


@dataclass(frozen=True)
class GuaranteeCover:
    """For each guarantee of a book, but for `total`."""

    eligible: Mask
    haircut: Floats
    maturity_factor: Floats
    amount: Floats
    """What is left of it after those three."""
    total: Floats
    """For each exposure, the sum of these amounts."""


@dataclass(frozen=True)
class ExposureCover:
    exposure_value: Floats
    items: ItemCover
    by_class: dict[str, Floats]
    """What an exposure's items of each class cover. Together that may be more than its value."""
    guarantees: GuaranteeCover
    by_guarantee: Floats
    """For each guarantee: its amount, scaled down in proportion where they pass the exposure value."""
    by_sovereign: Floats

    @property
    def guaranteed_share(self) -> Floats:
        return np.minimum(
            self.guarantees.total / np.where(self.exposure_value == 0, np.inf, self.exposure_value), 1
        )

    def parts(self, less: Floats | float = 0.0, secured: Mask | bool = True) -> dict[str, Floats]:
        """Divides the exposure value, less something, among the classes in order. The rest is unsecured."""
        parts, rest = {}, self.exposure_value - less
        for name in COVER_ORDER:
            parts[name] = np.minimum(np.where(secured, self.by_class[name], 0.0), rest)
            rest = rest - parts[name]
        return parts | {"unsecured": rest}


def cover_of(book: Book, policy: Policy) -> ExposureCover:
    value = exposure_value(book, policy)
    items, given = _item_cover(book, policy, value), guarantee_cover(book, policy)
    cell = items.place * len(book) + book.links["exposure"].to_numpy()
    sums = sum_by(cell, items.covered, (INELIGIBLE + 1) * len(book)).reshape(INELIGIBLE + 1, len(book))

    of = book.guarantees["exposure"].to_numpy()
    scale = np.divide(value, given.total, out=np.ones(len(book)), where=given.total > value)
    scaled, sovereign = (
        given.amount * scale[of],
        (book.guarantees["guarantor_class"] == "sovereign").to_numpy(),
    )
    # With no regime a sovereign's guarantee goes before the others.
    by_sovereign = sum_by(of[sovereign], (scaled if policy.regime else given.amount)[sovereign], len(book))
    by_class = dict(zip(COVER_ORDER, sums, strict=False))
    return ExposureCover(value, items, by_class, given, scaled, np.minimum(by_sovereign, value))


def exposure_value(book: Book, policy: Policy) -> Floats:
    """The EAD or, where the regime counts undrawn amounts in full, max(ead, drawn + undrawn)."""
    ead = np.asarray(book.exposures["ead"].to_numpy())
    if not (policy.rules and policy.rules.counts_undrawn.value):
        return ead
    drawn, undrawn = (book.regime_columns[name].to_numpy() for name in ("drawn", "undrawn"))
    return np.asarray(np.maximum(ead, np.where(np.isnan(drawn), ead, drawn) + np.nan_to_num(undrawn)))


def remaining_years(book: Book) -> Floats:
    """By maturity_date, else maturity_years, else unlimited; at least 0."""
    years = years_until(book.regime_columns["maturity_date"], book.as_of)
    years = np.where(np.isnan(years), book.exposures["maturity_years"].to_numpy(), years)
    return np.where(np.isnan(years), np.inf, np.maximum(years, 0))


def guarantee_cover(book: Book, policy: Policy) -> GuaranteeCover:
    """With no regime, every guarantee counts in full."""
    given, regime = book.guarantees, policy.rules
    eligible = np.ones(len(given), dtype=bool)
    haircut = np.zeros(len(given))
    if regime:
        eligible = given["guarantor_class"].isin(policy.guarantors).to_numpy()
        haircut[_foreign(book, given)] = regime.guarantee_currency_haircut.value
    factor = _maturity_factor(book, given, policy)
    amount = eligible * factor * given["amount"].to_numpy() * (1 - haircut)
    total = sum_by(given["exposure"].to_numpy(), amount, len(book))
    return GuaranteeCover(eligible, haircut, factor, amount, total)


def _item_cover(book: Book, policy: Policy, value: Floats) -> ItemCover:
    links, regime, types = book.links, policy.rules, book.links["collateral_type"]
    recognised = regime.eligible_collateral.value if regime else COVER_ORDER
    places = {
        name: COVER_ORDER.index(terms.basel_class)
        for name, terms in policy.collateral.items()
        if terms.basel_class in recognised
    }
    place = mapped(types, places, INELIGIBLE).astype(np.intp)
    haircuts = {name: terms.haircut for name, terms in policy.collateral.items() if terms.haircut is not None}
    haircut, foreign = mapped(types, haircuts), _foreign(book, links)
    if regime:
        haircut, off_the_table = collateral_haircut(
            links,
            haircut,
            financial=place == COVER_ORDER.index("financial"),
            physical=place == COVER_ORDER.index("other_physical"),
            foreign=foreign,
            as_of=book.as_of,
            regime=regime,
        )
        eligible = (links["eligible"] != "false").to_numpy()
    else:
        haircut += policy.fx_haircut * foreign
        off_the_table, eligible = np.zeros(len(links), dtype=bool), np.ones(len(links), dtype=bool)
    worth = after_liens(links, np.where(eligible & (place != INELIGIBLE), 1 - haircut, 0.0))
    factor = _maturity_factor(book, links, policy)
    covered = factor * np.minimum(value[links["exposure"].to_numpy()], worth)
    return ItemCover(place, haircut, off_the_table, eligible, factor, worth, covered)


def _maturity_factor(book: Book, protection: pd.DataFrame, policy: Policy) -> Floats:
    if policy.rules is None:
        return np.ones(len(protection))
    years = remaining_years(book)[protection["exposure"].to_numpy()]
    return maturity_factor(protection, years, book.as_of, policy.rules.mismatch.value)


def _foreign(book: Book, protection: pd.DataFrame) -> Mask:
    """Whether it is in another currency than its exposure."""
    own = book.exposures["currency"]
    theirs = protection["currency"].cat.set_categories(own.cat.categories).cat.codes.to_numpy()
    return np.asarray(theirs != own.cat.codes.to_numpy()[protection["exposure"].to_numpy()])
