"""What another version, or a shock to collateral values, would do to a date's scores."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from lgd_models.analysis import aggregates
from lgd_models.analysis.aggregates import Figures, added, bucket_order, sums_by
from lgd_models.config.documents import unknown
from lgd_models.errors import UsageError
from lgd_models.scoring.book import Book, Scorer
from lgd_models.scoring.groups import mapped
from lgd_models.scoring.regulation.materiality import Materiality
from lgd_models.scoring.regulation.regime import BaselClass
from lgd_models.values import category_key, rounded

SEGMENTS = ("exposure_class", "collateral_type", "defaulted")
_SHOCK = re.compile(r"(.+)=\s*([-+](?:\d{1,6}\.?\d*|\.\d+))\s*(%?)\s*")


@dataclass(frozen=True)
class Change:
    before: Figures
    after: Figures
    raised: int
    lowered: int


@dataclass(frozen=True)
class Migration:
    before: str
    after: str
    exposures: int
    ead: float


@dataclass(frozen=True)
class ScoreChanges:
    total: Change
    in_scope: Change
    """Of the exposures that come under another version."""
    segments: dict[str, dict[str, Change]]
    """An exposure stays in the segment that it was in before."""
    migration: list[Migration]
    scored_by: dict[str, int]
    """How many exposures each version covers afterwards."""


def read_shocks(texts: Iterable[str], versions: Sequence[Scorer]) -> dict[str, float]:
    """Each text is a collateral type, a Basel class or `all`, with a signed change: real_estate=-20%."""
    known = {"all", *get_args(BaselClass), *(name for each in versions for name in each.policy.collateral)}
    shocks = {}
    for text in texts:
        match = _SHOCK.fullmatch(text)
        if match is None:
            raise UsageError(f'--shock "{text}": write what falls or rises, with a sign: real_estate=-20%.')
        name, size = category_key(match[1]), float(match[2]) / (100 if match[3] else 1)
        if name not in known:
            raise UsageError(f"--shock: {unknown('collateral type or Basel class', name, sorted(known))}")
        if size < -1 or (size > 1 and not match[3]):
            raise UsageError(f'--shock "{text}" is a change of {size:+.0%}. For a fifth less, write -20%.')
        if name in shocks:
            raise UsageError(f"--shock names {name} twice. Give it once.")
        shocks[name] = size
    return shocks


def shocked(book: Book, versions: Sequence[Scorer], shocks: Mapping[str, float]) -> Book:
    """Market values change, and prior liens do not. A type's shock goes before its class's, then `all`."""
    version = book.standing["version"].to_numpy()[book.links["exposure"].to_numpy()]
    change = np.zeros(len(book.links))
    for position, each in enumerate(versions):
        by_type = {
            name: shocks.get(name, shocks.get(terms.basel_class, shocks.get("all", 0.0)))
            for name, terms in each.policy.collateral.items()
        }
        change = np.where(version == position, mapped(book.links["collateral_type"], by_type, 0.0), change)
    return replace(book, links=book.links.assign(market_value=book.links["market_value"] * (1 + change)))


def compare(
    shards: Iterable[tuple[pd.DataFrame, pd.DataFrame]], before: Sequence[Scorer], after: Sequence[Scorer]
) -> ScoreChanges:
    """`shards` has the scores of the same exposures, row for row, under each set of versions."""
    parts = defaultdict(list)
    for was, would_be in shards:
        difference = rounded(would_be["lgd_final"]) - rounded(was["lgd_final"])
        sides = {
            "before": aggregates.amounts(was),
            "after": aggregates.amounts(would_be),
            "moved": pd.DataFrame({"raised": difference > 0, "lowered": difference < 0}),
        }
        labels = [side["model_version"].astype("str").fillna("") for side in (was, would_be)]
        keys = {by: aggregates.segment(was, by) for by in SEGMENTS} | {"scope": labels[0] != labels[1]}
        for by, key in keys.items():
            parts[by].append(pd.concat({name: sums_by(side, key) for name, side in sides.items()}, axis=1))
        moves = aggregates.buckets(was, before), aggregates.buckets(would_be, after)
        parts["migration"].append(sums_by(sides["before"][["exposures", "ead"]], *moves))
        parts["versions"].append(sums_by(sides["after"][["exposures"]], would_be["model_version"]))
    sums = {name: added(some) for name, some in parts.items()}
    migration = [
        Migration(source, target, int(exposures), float(ead))
        for source, target, exposures, ead in sums["migration"].reset_index().to_numpy().tolist()
    ]
    return ScoreChanges(
        total=_change(sums["defaulted"].sum()),
        in_scope=_change(sums["scope"][sums["scope"].index == "True"].sum()),
        segments={by: _changes(sums[by]) for by in SEGMENTS},
        migration=sorted(migration, key=lambda move: (bucket_order(move.before), bucket_order(move.after))),
        scored_by={str(label): int(count) for label, count in sums["versions"]["exposures"].items()},
    )


def materiality(changes: ScoreChanges) -> Materiality:
    def relative(change: Change) -> float | None:
        was, would_be = change.before.rwa, change.after.rwa
        return would_be / was - 1 if was and would_be is not None else None

    return Materiality.of(relative(changes.total), relative(changes.in_scope))


def _changes(sums: pd.DataFrame) -> dict[str, Change]:
    largest_first = sums.sort_values(("before", "ead"), ascending=False, kind="stable")
    return {str(name): _change(row) for name, row in largest_first.iterrows()}


def _change(sums: pd.Series) -> Change:
    raised, lowered = sums["moved"].astype(int).tolist()
    return Change(Figures.of(sums["before"]), Figures.of(sums["after"]), raised, lowered)
