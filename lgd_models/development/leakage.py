"""Drivers that are not known when a model has to predict (Alons 2013, Table 8)."""

from collections.abc import Iterable

from lgd_models.errors import UsageError
from lgd_models.values import name_key
from lgd_models.workout.realised import HORIZONS, PRESENT_VALUES

AT_RESOLUTION = (
    *("resolution_date", "outcome", "cured", "cured_amount", "loss", "discounted_loss"),
    *("realised_lgd", "realized_lgd", "projected_lgd", "counterparty_lgd", "guarantor_lgd"),
    *("recovery", "recovered_amount", "direct_costs", "indirect_costs"),
    *(
        "write_off",
        "write_off_amount",
        "write_off_date",
        "written_off",
        "charge_off_amount",
        "charge_off_date",
    ),
    *("workout_months", "months_in_workout", "workout_length", "time_to_resolution"),
    *PRESENT_VALUES.values(),
    *(f"recovery_{months}m" for months in HORIZONS),
)
IN_DEFAULT = ("months_in_default", "provision", "provision_ratio", "rating_after_default")
# The nightly run has no such columns, whether an exposure is in default or not.
AT_DEFAULT = {
    "ead_at_default": "Use ead, the exposure on the day of scoring.",
    "discount_rate": "Leave it out.",
}


def refuse_outcomes(features: Iterable[str], also: Iterable[str] = ()) -> None:
    """Refuses what only a workout tells. `also` are the bank's own names for such columns."""
    later = {name_key(name) for name in (*AT_RESOLUTION, *also)}
    if found := [name for name in features if name_key(name) in later]:
        raise UsageError(
            f"--features: {', '.join(found)} is known only after default, as the workout runs or ends, so a "
            "model would be learning from the answer. Leave it out."
        )


def refuse_default_time(features: Iterable[str], in_default: bool) -> None:
    for name in features:
        if name_key(name) in map(name_key, IN_DEFAULT) and not in_default:
            raise UsageError(
                f"--features: {name} is known only after default, and this model learns from what was "
                "known before. Leave it out, or train a model for defaulted exposures with --in-default."
            )
        for known, remedy in AT_DEFAULT.items():
            if name_key(name) == name_key(known):
                raise UsageError(f"--features: {name} is known only from the day of default. {remedy}")
