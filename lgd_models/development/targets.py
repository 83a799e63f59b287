"""What a model may learn from workouts in place of total LGD (Alons 2013, 4.1; Bastos 2009)."""

from lgd_models.values import name_key
from lgd_models.workout.realised import HORIZONS

RECOVERY_MONTHS = {f"recovery_{months}m": months for months in HORIZONS}
OTHER_TARGETS = ("counterparty_lgd", "guarantor_lgd", *RECOVERY_MONTHS)


def other_target(name: str | None) -> str | None:
    """Our spelling of a target that is not total LGD, and None for any other name."""
    return {name_key(each): each for each in OTHER_TARGETS}.get(name_key(name or ""))


def predicts(target: str) -> dict[str, str]:
    """The detail by which the registry knows a version that must not be approved."""
    return {"predicts": other} if (other := other_target(target)) else {}
