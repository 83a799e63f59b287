"""The collateral feed: which items are recognised, and each link's share of its item."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import mask
from lgd_models.quality.checks import protection
from lgd_models.quality.checks.linked import CheckedFeed, Linking
from lgd_models.quality.checks.rows import (
    YES,
    Recognised,
    among,
    disagreeing,
    repeated,
    second_sightings,
    with_default,
)
from lgd_models.quality.identifiers import codes_of
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.totals import Sums, ratios
from lgd_models.scoring.book import Scorer
from lgd_models.scoring.collateral import shares
from lgd_models.scoring.groups import terms_of_total
from lgd_models.values import Ints, Mask

OF_THE_ITEM = ("collateral_type", "market_value", "prior_liens", "currency", "country", "valuation_date")
OF_THE_SECURITY = ("leased", "instrument", "quality_step", "security_maturity_date", "revaluation_days")
"""Under a regime, the links of one item must agree on these too."""
OF_THE_PLEDGE = ("maturity_date", "start_date", "eligible")
"""These may differ from link to link."""


def check(feed: Inspection, linking: Linking) -> CheckedFeed:
    """An item is recognised for all of its exposures or for none, since one bad link hides every share."""
    roster, as_of = linking.roster, linking.as_of
    feed.run_suite()
    item = codes_of(feed.values("collateral_id"))
    currency, rate = linking.rates.of_rows(feed)
    exposure, counts = roster.find(feed)
    if "security_maturity_date" in feed.declared():
        redeemed = mask(pc.less(feed.values("security_maturity_date"), as_of))
        said = "is before the as-of date, so the security has been redeemed. Remove or replace the item."
        feed.add_fault(redeemed, "security_maturity_date", "security_outstanding", said)
    ends = protection.maturity_dates(feed, counts, exposure, linking)
    over = protection.ended(feed, ends, counts, as_of)
    counts &= ~over
    columns: dict[str, Any] = {name: feed.values(name) for name in feed.declared() if name != "exposure_id"}
    columns |= {"maturity_date": ends} if feed.resolve("maturity_date") else {}
    for name, default in {"eligible": "true", "leased": "false"}.items():
        columns |= {name: _true_or_false(columns[name], default)} if name in columns else {}
    columns |= {"currency": currency, "market_value": feed.numbers("market_value")}
    columns["prior_liens"] = np.nan_to_num(feed.numbers("prior_liens"))
    ead = np.where(exposure < 0, 0.0, roster.ead[exposure])
    said = "has no usable EAD, so the item's shares are not known. Correct the exposure."
    feed.add_fault(np.isnan(ead), "exposure_id", "exposure_ead_usable", said)
    _check_types(feed, np.where(exposure < 0, -1, roster.version[exposure]), linking.versions)

    shared = repeated(item, counts & (item >= 0))
    _check_agreement(feed, item, shared, columns, OF_THE_ITEM)
    regulated = shared[(exposure[shared] >= 0) & roster.regulated[exposure[shared]]]
    _check_agreement(feed, item, regulated, columns, OF_THE_SECURITY)
    _check_agreement(feed, item.astype(np.int64) << 32 | exposure, regulated, columns, OF_THE_PLEDGE)
    _check_strays(feed, counts & (item < 0), counts, columns)
    faulty = counts & feed.failing()
    spoiled = np.zeros(int(item.max(initial=0)) + 2, dtype=bool)
    spoiled[item[faulty]] = True
    counted = counts & ~spoiled[item]
    feed.note_faults(counts, "not_recognised")
    said = "is an item with a finding on another of its rows, so its shares are not known. Correct that row."
    feed.note(counts & ~counted & ~faulty, "collateral_id", "item_usable", "not_recognised", said)
    unusable = counts & ~counted
    twice = second_sightings(shared[counted[shared]], item, exposure)
    feed.note(twice, None, "link_repeated", "counted_once", "repeats an earlier one. Remove it.")
    counted[twice] = False
    _flag_valuations(feed, counted, as_of, linking.quality.max_valuation_age_months)

    share = np.zeros(len(feed))
    share[counted] = shares(item[counted], ead[counted])
    columns |= {name: columns[name] * rate for name in ("market_value", "prior_liens")}
    columns |= {"row": feed.archive.source_rows(), "rate": rate, "share": share}
    own = counted & feed.archive.own()
    allotted = columns["market_value"][own] * share[own]
    sums: Sums = {
        "collateral_value": terms_of_total(allotted),
        "prior_liens": terms_of_total(columns["prior_liens"][own] * share[own]),
    }
    aside = protection.set_aside(feed, over, unusable, exposure, "collateral_type", columns["market_value"])
    return CheckedFeed(Recognised.of(columns, counted, exposure), sums, ratios(allotted, ead[own]), aside)


def _true_or_false(flags: pa.Array, default: str) -> pa.Array:
    """In one spelling. A value that is neither has its own fault."""
    true = among(with_default(flags, default), YES)
    return pa.DictionaryArray.from_arrays(true.astype(np.int32), pa.array(["false", "true"]))


def _check_types(feed: Inspection, version: Ints, versions: Sequence[Scorer]) -> None:
    types = feed.values("collateral_type")
    for position, each in enumerate(versions):
        listed = mask(pc.is_in(types, value_set=pa.array(list(each.policy.collateral), pa.string())))
        said = f"is not a type in the policy of {each.label}. Map it to one with `values` in lgd.toml."
        lacking = (version == position) & mask(types.is_valid()) & ~listed
        feed.add_fault(lacking, "collateral_type", "collateral_type_known", said)


def _check_agreement(
    feed: Inspection, item: Ints, shared: Ints, columns: dict[str, Any], names: Sequence[str]
) -> None:
    sound = shared[~feed.failing()[shared]]
    described = [(name, columns[name]) for name in names if name in columns]
    for name, positions in disagreeing(item, sound, described).items():
        rows = np.zeros(len(feed), dtype=bool)
        rows[positions] = True
        said = "differs between the links of this item. Repeat the whole item on each link."
        feed.add_fault(rows, name, "links_agree", said)


def _check_strays(feed: Inspection, stray: Mask, counts: Mask, columns: dict[str, Any]) -> None:
    """A link with no collateral_id may belong to a shared item, whose other links would gain by it."""
    if not stray.any():
        return
    value = columns["market_value"]
    rows = np.flatnonzero(counts & np.isin(value, value[stray]))
    looks = [columns["collateral_type"].take(rows).to_pandas(), columns["currency"].take(rows).to_pandas()]
    alike = pd.Series(stray[rows]).groupby([*looks, value[rows]], dropna=False).transform("any").to_numpy()
    suspect = np.zeros(len(feed), dtype=bool)
    suspect[rows[alike]] = True
    said = "has the type and value of a link with no collateral_id, which may be its own. Correct that link."
    feed.add_fault(suspect & ~stray, "collateral_id", "item_complete", said)


def _flag_valuations(feed: Inspection, counted: Mask, as_of: date, max_age_months: int) -> None:
    if "valuation_date" in feed.names:
        valued = feed.values("valuation_date")
        oldest = (pd.Timestamp(as_of) - pd.DateOffset(months=max_age_months)).date()
        said = f"is over {max_age_months} months old. Have the item valued again."
        feed.note(
            counted & mask(pc.less(valued, oldest)), "valuation_date", "stale_valuation", "flagged", said
        )
        said = "is after the as-of date. Check the date."
        feed.note(
            counted & mask(pc.greater(valued, as_of)), "valuation_date", "future_valuation", "flagged", said
        )
