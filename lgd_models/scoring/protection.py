"""A row for each link and each guarantee: what it covers or, where that is nothing, why."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.cover import INELIGIBLE, ExposureCover
from lgd_models.scoring.groups import categorical
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.regime import COVER_ORDER, Regime
from lgd_models.values import Mask


def protection_rows(book: Book, policy: Policy, cover: ExposureCover, fallback: Mask) -> pd.DataFrame:
    """The book's links, then its guarantees, then what is set aside. `exposure` is a position in the book."""
    regime = policy.rules or BASEL
    kinds = [
        _items(book, cover, fallback, regime),
        _guarantees(book, cover, regime),
        _set_aside(book, regime),
    ]
    texts = dict.fromkeys(("kind", "protection_id", "type", "reason"), "str")
    rows = pd.concat([some.astype(texts) for some in kinds], ignore_index=True)
    return rows.assign(exposure_id=book.exposures["exposure_id"].array.take(rows["exposure"].to_numpy()))


def _items(book: Book, cover: ExposureCover, fallback: Mask, regime: Regime) -> pd.DataFrame:
    links, items, of = book.links, cover.items, book.links["exposure"].to_numpy()
    covered = np.where(fallback[of], 0.0, items.covered)
    # The items of one class share that class's part in proportion.
    parts, in_use = cover.parts(), np.zeros((INELIGIBLE + 1, len(book)))
    for place, name in enumerate(COVER_ORDER):
        np.divide(parts[name], cover.by_class[name], out=in_use[place], where=cover.by_class[name] > 0)
    eligibility, haircuts = regime.eligible_collateral.source, regime.haircuts.source
    reasons = {
        "The exposure fell back, and so is unsecured.": fallback[of],
        f"The policy lists its type as ineligible ({eligibility}).": items.place == INELIGIBLE,
        f"The feed marks it as not eligible ({eligibility}).": ~items.eligible,
        f"Debt with this quality step, or with none, is ineligible ({haircuts}).": items.off_the_table,
        _too_short(regime): items.maturity_factor == 0,
        "The exposure's value is 0.": cover.exposure_value[of] == 0,
        "The item's other exposures take all of it.": links["share"].to_numpy() == 0,
        "Nothing is left of it after the haircut and prior liens (CRE36.131(4)).": covered == 0,
    }
    return pd.DataFrame(
        {
            "exposure": of,
            "kind": "collateral",
            "protection_id": links["collateral_id"],
            "type": links["collateral_type"],
            "value": links["share"] * links["market_value"],
            "haircut": items.haircut,
            "maturity_factor": items.maturity_factor,
            "covered": covered,
            "used": covered * in_use[items.place, of],
            "reason": _first(reasons),
        }
    )


def _guarantees(book: Book, cover: ExposureCover, regime: Regime) -> pd.DataFrame:
    given, of = book.guarantees, book.guarantees["exposure"].to_numpy()
    covered = np.where(np.isnan(cover.exposure_value[of]), 0.0, cover.by_guarantee)
    reasons = {
        f"Its guarantor is not eligible ({regime.guarantors.source}).": ~cover.guarantees.eligible,
        _too_short(regime): cover.guarantees.maturity_factor == 0,
        "Its amount is 0.": given["amount"].to_numpy() == 0,
        "The exposure's value is 0, or not known.": covered == 0,
    }
    return pd.DataFrame(
        {
            "exposure": of,
            "kind": "guarantee",
            "protection_id": given["guarantee_id"],
            "type": given["guarantor_class"],
            "value": given["amount"],
            "haircut": cover.guarantees.haircut,
            "maturity_factor": cover.guarantees.maturity_factor,
            "covered": covered,
            "used": covered,
            "reason": _first(reasons),
        }
    )


def _set_aside(book: Book, regime: Regime) -> pd.DataFrame:
    rows, ended = book.set_aside, f"It ended before the as-of date ({regime.mismatch.source})."
    return rows[["exposure", "kind", "protection_id", "type", "value"]].assign(
        haircut=np.nan,
        maturity_factor=np.where(rows["fault"].isna(), 0.0, np.nan),
        covered=0.0,
        used=0.0,
        reason=rows["fault"].astype("str").fillna(ended),
    )


def _too_short(regime: Regime) -> str:
    rule = regime.mismatch.value
    return (
        f"It ends before its exposure, and has under {rule.least_left * 12:g} months left "
        f"or a term of under {rule.least_term * 12:g} months ({regime.mismatch.source})."
    )


def _first(reasons: Mapping[str, Mask]) -> pd.Series:
    """For each row, the first reason that holds, if any does."""
    return categorical(np.select(list(reasons.values()), list(range(len(reasons))), -1), list(reasons))
