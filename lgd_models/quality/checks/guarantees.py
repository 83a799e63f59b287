"""The guarantees feed: which guarantees are recognised."""

from typing import Any

import numpy as np

from lgd_models.quality.checks import protection
from lgd_models.quality.checks.linked import CheckedFeed, Linking
from lgd_models.quality.checks.rows import Recognised, among, disagreeing, repeated, second_sightings
from lgd_models.quality.identifiers import codes_of
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.totals import ratios
from lgd_models.scoring.groups import terms_of_total
from lgd_models.values import Ints, Mask


def check(feed: Inspection, linking: Linking) -> CheckedFeed:
    roster = linking.roster
    feed.run_suite()
    currency, rate = linking.rates.of_rows(feed)
    exposure, counts = roster.find(feed)
    ends = protection.maturity_dates(feed, counts, exposure, linking)
    over = protection.ended(feed, ends, counts, linking.as_of)
    counts &= ~over
    columns: dict[str, Any] = {name: feed.values(name) for name in feed.declared()} | {"currency": currency}
    guarantee = codes_of(feed.values("guarantee_id"))
    again = repeated(guarantee, counts & (guarantee >= 0))
    differing = np.zeros(len(feed), dtype=bool)
    for positions in disagreeing(guarantee, again, [*columns.items(), ("", feed.failing())]).values():
        differing[positions] = True
    said = "is on rows that differ. Give each guarantee an identifier of its own."
    feed.add_fault(differing, "guarantee_id", "guarantee_id_unique", said)

    counted = counts & ~feed.failing()
    feed.note_faults(counts, "not_recognised")
    unusable = counts & ~counted
    twice = second_sightings(again[counted[again]], guarantee)
    feed.note(twice, None, "guarantee_repeated", "counted_once", "repeats an earlier one. Remove it.")
    counted[twice] = False
    _note_ineligible(feed, counted, exposure, linking)

    del columns["exposure_id"]
    amount = feed.numbers("amount") * rate
    columns |= {"amount": amount, "row": feed.archive.source_rows(), "rate": rate}
    columns |= {"maturity_date": ends} if feed.resolve("maturity_date") else {}
    own = counted & feed.archive.own()
    return CheckedFeed(
        Recognised.of(columns, counted, exposure),
        {"guarantees": terms_of_total(amount[own])},
        ratios(amount[own], roster.ead[exposure[own]]),
        protection.set_aside(feed, over, unusable, exposure, "guarantor_class", amount),
    )


def _note_ineligible(feed: Inspection, counted: Mask, exposure: Ints, linking: Linking) -> None:
    """They stay in the book, where scoring gives them no cover: eligibility is the policy's to say."""
    for position, each in enumerate(linking.versions):
        if regime := each.policy.rules:
            own = counted & (linking.roster.version[exposure] == position)
            others = own & ~among(feed.values("guarantor_class"), each.policy.guarantors)
            said = (
                f"is not among the eligible guarantors of {each.label} ({regime.guarantors.source}), so the "
                "guarantee counts nowhere. Correct the class, or add it to eligible_guarantors."
            )
            feed.note(others, "guarantor_class", "guarantor_eligible", "ignored", said)
