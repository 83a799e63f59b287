"""Step 6 by grade: the downturn LGD and the margin, which stay where they are through the cycle."""

import numpy as np
import pandas as pd

from lgd_models.errors import UsageError
from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring.macro import MacroDriver, is_macro
from lgd_models.scoring.policy import Policy
from lgd_models.values import Floats


def predict_in_downturn(
    predictor: Predictor, policy: Policy, inputs: pd.DataFrame, lgd_model: Floats
) -> Floats:
    """The prediction at the policy's downturn macro values. With none it is today's, `lgd_model`."""
    fixed = _fixed_values(policy)
    values = {name: fixed[driver] for name, driver in _macro_drivers(predictor).items() if driver in fixed}
    return predictor.assess(inputs.assign(**values)).values if values else lgd_model


def add_ons(
    policy: Policy, drivers: pd.DataFrame, in_downturn: Floats, bucketed: Floats, factor: Floats
) -> tuple[Floats, Floats]:
    """The downturn add-on and the margin. `in_downturn` is the prediction that picks the downturn grade."""
    downturn, margin, grades = policy.downturn.of(drivers), policy.moc.of(drivers), policy.downturn_grades
    if grades is None:
        return downturn, margin
    # Where today is worse than the downturn, today's best estimate stands.
    to_downturn = np.maximum((grades.of(in_downturn) - bucketed) * factor + downturn, 0)
    return to_downturn.round(12), (margin + grades.margin_of(in_downturn)).round(12)


def reasons(policy: Policy, in_downturn: float | None) -> tuple[str, str]:
    """What the downturn grade adds to the explanation of each add-on. None is a prediction not known."""
    grades = policy.downturn_grades
    if grades is None:
        return "", ""
    if in_downturn is None:
        return "up to its grade's downturn LGD", "its grade's margin"
    predicted = np.array([in_downturn])
    values = ", ".join(f"{name} = {value:g}" for name, value in grades.macro.items())
    found = f", for a prediction of {in_downturn:.2%} at {values}" if values else ""
    return (
        f"up to its grade's downturn LGD of {grades.of(predicted)[0]:.2%}{found}",
        f"its grade's margin of {grades.margin_of(predicted)[0]:.2%}",
    )


def check_macro_values(predictor: Predictor, policy: Policy) -> None:
    """A macro driver left at today's value would make the downturn LGD follow the cycle."""
    if policy.downturn_grades is None:
        return
    read = _macro_drivers(predictor)
    if set(read.values()) != set(_fixed_values(policy)):
        raise UsageError(
            f"The policy's [downturn_grades] have macro values for "
            f"{', '.join(policy.downturn_grades.macro) or 'no driver'}, and the model reads "
            f"{', '.join(read) or 'none'}. Remove that table, and calibrate the policy for this model."
        )


def _macro_drivers(predictor: Predictor) -> dict[str, MacroDriver]:
    return {name: MacroDriver.named(name) for name in predictor.drivers if is_macro(name)}


def _fixed_values(policy: Policy) -> dict[MacroDriver, float]:
    given = policy.downturn_grades.macro if policy.downturn_grades else {}
    return {MacroDriver.named(name): value for name, value in given.items()}
