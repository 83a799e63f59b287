"""The guarantees feed: which guarantees are recognised."""

from typing import Any

import numpy as np

from lgd_models.quality.checks.collateral import typical_ratio
from lgd_models.quality.checks.exposures import Roster
from lgd_models.quality.checks.rates import Rates
from lgd_models.quality.checks.rows import Recognised, disagreeing, repeated, second_sightings
from lgd_models.quality.identifiers import codes_of
from lgd_models.quality.inspection import Inspection
from lgd_models.scoring.groups import total


def check(feed: Inspection, roster: Roster, rates: Rates) -> tuple[Recognised, dict[str, float]]:
    feed.run_suite()
    currency, rate = rates.of_rows(feed)
    exposure, counts = roster.find(feed)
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
    twice = second_sightings(again[counted[again]], guarantee)
    feed.note(twice, None, "guarantee_repeated", "counted_once", "repeats an earlier one. Remove it.")
    counted[twice] = False

    del columns["exposure_id"]
    amount = feed.numbers("amount") * rate
    columns |= {"amount": amount, "row": feed.archive.source_rows(), "rate": rate}
    ratio = typical_ratio("guarantees", amount[counted], roster.ead[exposure[counted]])
    return Recognised.of(columns, counted, exposure), {"guarantees": total(amount[counted]), **ratio}
