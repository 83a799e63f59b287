"""The overrides feed: which overrides are in force, and which exposures an unusable one spoils."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import mask
from lgd_models.quality.checks.exposures import Roster
from lgd_models.quality.checks.rows import Recognised, disagreeing, repeated, second_sightings
from lgd_models.quality.inspection import Inspection
from lgd_models.values import Ints


def check(feed: Inspection, roster: Roster, as_of: date) -> tuple[Recognised, Ints]:
    """The overrides in force, and the positions of the exposures that fall back.

    Someone meant to change those LGDs, perhaps upwards, so the model's figure cannot stand in.
    """
    feed.run_suite()
    exposure, counts = roster.find(feed)
    expired = counts & (exposure >= 0) & mask(pc.less(feed.values("expires"), as_of))
    feed.note(expired, "expires", "override_expired", "ignored", "has passed. Renew or remove the override.")
    current = counts & ~expired
    live = current & (exposure >= 0)

    columns: dict[str, Any] = {name: feed.values(name) for name in feed.declared() if name != "exposure_id"}
    again = repeated(exposure, live)
    differing = np.zeros(len(feed), dtype=bool)
    for positions in disagreeing(exposure, again, columns.items()).values():
        differing[positions] = True
    feed.add_fault(differing, "exposure_id", "one_override", "has overrides that differ. Keep one.")

    spoiling = live & feed.failing() & ~roster.foundation[exposure]
    feed.note_faults(spoiling, "fallback")
    feed.note_faults(current & ~spoiling, "ignored")
    counted = live & ~feed.failing()
    twice = second_sightings(again[counted[again]], exposure)
    feed.note(twice, None, "override_repeated", "counted_once", "repeats an earlier one. Remove it.")
    counted[twice] = False
    columns |= {"row": feed.archive.source_rows(), "position": feed.archive.positions().astype(np.int64)}
    columns["source"] = feed.archive.sources()
    return Recognised.of(columns, counted, exposure), exposure[spoiling]
