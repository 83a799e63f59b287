"""The movement since the previous date, by cause and by exposure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, pairwise

from lgd_models.analysis.movement import MovementPart, Mover
from lgd_models.reports.blocks import (
    Banner,
    Bar,
    Block,
    Cell,
    Grid,
    Headline,
    Hyperlink,
    Text,
    Tone,
)
from lgd_models.reports.formats import amount, percent, points, signed

CAUSES = {
    "closed": "Closed exposures",
    "fallbacks": "Into or out of fallback",
    "exchange_rates": "Exchange rates",
    "balances": "Balances",
    "collateral": "Collateral",
    "guarantees": "Guarantees",
    "overrides": "Overrides",
    "new": "New exposures",
    "new_defaults": "New defaults",
    "cures": "Cures",
    "other_drivers": "Other drivers",
    "model_or_policy": "Model or policy",
}


@dataclass(frozen=True)
class Movement:
    since: date
    since_run_id: int
    lgd_before: float | None
    lgd_after: float | None
    parts: list[MovementPart]
    movers: list[Mover]
    problem: str | None
    """Why there are no parts."""

    @property
    def change(self) -> float | None:
        return None if self.lgd_before is None or self.lgd_after is None else self.lgd_after - self.lgd_before


def movement_blocks(movement: Movement | None, every_part: bool = True) -> list[Block]:
    if movement is None:
        return [Text("No earlier date is published, so there is nothing to compare with.")]
    said = f"EAD-weighted LGD went from {percent(movement.lgd_before)} on {movement.since}"
    said += f" to {percent(movement.lgd_after)}."
    if movement.problem:
        return [Text(said), Banner("amber", f"The change cannot be split. {movement.problem}")]
    parts = [part for part in movement.parts if every_part or part.exposures]
    bars = steps_as_bars([part.lgd_change for part in parts])
    effects = _rounded_to_add_up([part.lgd_change for part in parts], 1e-5)
    rows: list[list[Cell]] = [
        [CAUSES[part.cause], amount(part.exposures), signed(part.ead_change), points(effect, 3), bar]
        if part.exposures
        else [CAUSES[part.cause], "0", "", "", ""]
        for part, effect, bar in zip(parts, effects, bars, strict=False)
    ]
    ead_change = sum(part.ead_change for part in parts)
    rows.append(["Whole change", "", signed(ead_change), points(sum(effects), 3), bars[-1]])
    header = ["Cause", "Exposures", "Change in EAD", "Effect on LGD", ""]
    return [Text(said), Grid(header, "lrrrl", rows, total=True)]


def _rounded_to_add_up(parts: Sequence[float], unit: float) -> list[float]:
    """By largest remainder, so that the figures as printed add up to their rounded sum."""
    units = [part / unit for part in parts]
    whole = [math.floor(each) for each in units]
    nearest_to_next = sorted(range(len(units)), key=lambda n: whole[n] - units[n])
    for n in nearest_to_next[: round(sum(units)) - sum(whole)]:
        whole[n] += 1
    return [each * unit for each in whole]


def mover_blocks(movement: Movement | None, linked_to: date | None) -> Iterator[Block]:
    if movement is None or not movement.movers:
        return

    def name(mover: Mover) -> Cell:
        as_of = movement.since if mover.cause == "closed" else linked_to
        link = Hyperlink.to(mover.exposure_id, "exposure", exposure_id=mover.exposure_id, as_of=as_of)
        return link if linked_to else mover.exposure_id

    rows: list[list[Cell]] = [
        [
            *(name(m), CAUSES[m.cause], amount(m.ead_before), amount(m.ead_after)),
            *(percent(m.lgd_before), percent(m.lgd_after), points(m.effect, 4)),
        ]
        for m in movement.movers
    ]
    header = [
        "Exposure",
        "Main cause",
        "EAD before",
        "EAD now",
        "LGD before",
        "LGD now",
        "Effect on the book's LGD",
    ]
    yield Headline("Largest movers", minor=True)
    yield Grid(header, "llrrrrr", rows)


def steps_as_bars(changes: Sequence[float]) -> list[Cell]:
    """A floating bar for each change, and then one for their sum."""
    levels = [0.0, *accumulate(changes)]
    low, span = min(levels), max(levels) - min(levels)

    def bar(one: float, other: float, tone: Tone) -> Cell:
        if abs(other - one) < 1e-12:
            return ""
        return Bar((min(one, other) - low) / span, (max(one, other) - low) / span, tone)

    steps = [bar(one, other, "up" if other > one else "down") for one, other in pairwise(levels)]
    return [*steps, bar(0.0, levels[-1], "level")]
