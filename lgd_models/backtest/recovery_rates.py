"""Did the collateral that was sold fetch what the policy counts on?"""

from dataclasses import replace
from math import nan

import pandas as pd

from lgd_models.backtest.calibration import t_test
from lgd_models.backtest.results import ALL, Result
from lgd_models.config.backtest import BacktestSettings

NAME = "recovery_rate"


def recovery_rate_tests(sold: pd.DataFrame, settings: BacktestSettings) -> list[Result]:
    """A one-sided t-test of all items, and of each type. They have their `rate`, and the `expected` one.

    It only advises: a model that is calibrated on these losses makes up for a rate that is too high.
    """
    by_type = [(f"collateral_type={name}", items) for name, items in sold.groupby("collateral_type")]
    results = []
    for segment, items in [(ALL, sold), *by_type] if len(sold) else []:
        expected, rate = items["expected"].to_numpy(), items["rate"].to_numpy()
        # A shortfall is to a recovery rate what an underestimate is to an LGD.
        found = t_test(rate, expected, settings, name=NAME)
        results.append(
            replace(found, segment=segment, value=found.expected, expected=found.value, verdict_p=nan)
        )
    return results
