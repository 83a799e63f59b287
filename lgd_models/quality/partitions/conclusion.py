"""Puts together what the partitions came to, as if the book had been checked whole."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from lgd_models.errors import Blocked
from lgd_models.feeds.extract import Extract
from lgd_models.quality import verdicts
from lgd_models.quality.checks import under_regime
from lgd_models.quality.gx.suites import Rule
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import FINDINGS, POSITION, findings_table
from lgd_models.quality.partitions.bins import read_bin, write_bins
from lgd_models.quality.partitions.plan import Checked, Plan
from lgd_models.quality.totals import added_up, median_of
from lgd_models.quality.validation import Validated
from lgd_models.warehouse.store import Store

BAND = 250_000
"""Findings are put in order for so many rows of a feed at a time."""


def keep_findings(work: Store, label: str, feeds: Mapping[str, Inspection], checked: Checked) -> None:
    for name, feed in feeds.items():
        checked.judged[name], checked.about[name] = feed.judged, feed.about
        if len(found := feed.placed()):
            bands = _bands(feed.archive.extract)
            write_bins(
                work, _file(label, name), found, np.minimum(found["row"].to_numpy() // BAND, bands - 1), bands
            )
            checked.listed.append(name)


@dataclass(frozen=True)
class Conclusion:
    """Its findings can be read for as long as `work` is there."""

    extracts: Mapping[str, Extract]
    rules: Mapping[str, Sequence[Rule]]
    plan: Plan
    parts: Mapping[str, Checked]
    work: Store

    @property
    def blocked(self) -> Blocked | None:
        return next((part.block.error() for part in self.parts.values() if part.block), None)

    @property
    def files(self) -> dict[str, str]:
        return {file: sha256 for part in self.parts.values() for file, sha256 in part.files.items()}

    @property
    def validated(self) -> Validated:
        if blocked := self.blocked:
            raise blocked
        ratios: dict[str, Counter[float]] = {}
        for part in self.parts.values():
            for name, counts in part.ratios.items():
                ratios.setdefault(name, Counter()).update(counts)
        totals = {name: total for name, total in self._totals.items() if name not in under_regime.UNDRAWN}
        totals |= {
            f"{name}_per_ead": median_of(counts) for name, counts in ratios.items() if counts.total() >= 5
        }
        shards = [shard for part in self.parts.values() for shard in part.shards]
        return Validated(totals, self.plan.rates, self.plan.macro, shards)

    def results(self) -> dict[str, list[dict[str, Any]]]:
        """Each expectation's outcome, in Great Expectations' terms."""
        return {
            name: [
                each.outcome(self.rules[name][each.rule], extract.rows)
                for each in verdicts.together(part.judged.get(name, []) for part in self.parts.values())
            ]
            for name, extract in self.extracts.items()
        }

    def findings(self, feed: str) -> Iterator[pa.Table]:
        """Those about the feed as a whole, and then the others in the order of its rows, in pieces."""
        extract = self.extracts[feed]
        about = next((part.about[feed] for part in self.parts.values() if feed in part.about), [])
        undrawn = under_regime.missing_undrawn(extract, self._totals) if feed == "exposures" else []
        yield findings_table([*extract.findings, *about, *undrawn])
        files = [_file(label, feed) for label, part in self.parts.items() if feed in part.listed]
        for band in range(_bands(extract)) if files else ():
            found = read_bin(self.work, files, band)
            yield found.sort_by([("row", "ascending"), (POSITION, "ascending")]).select(FINDINGS.names)

    @cached_property
    def _totals(self) -> dict[str, int | float]:
        return {} if self.blocked else added_up(part.sums for part in self.parts.values())


def _bands(extract: Extract) -> int:
    return max(extract.rows, extract.rows_read) // BAND + 1


def _file(label: str, feed: str) -> str:
    return f"findings-{label}-{feed}.arrow"
