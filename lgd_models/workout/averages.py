"""Long-run averages of realised LGD."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


def final_lgd(workouts: pd.DataFrame) -> pd.Series:
    """The realised LGD of a closed workout and the projection of an open one. NaN for a merged default."""
    return workouts["realised_lgd"].where(workouts["status"] == "closed", workouts["projected_lgd"])


def long_run_average(lgd: ArrayLike) -> float:
    """Weighted by defaults, with each LGD floored at 0 (EBA/GL/2017/16, paragraphs 150 and 160)."""
    return float(pd.Series(np.asarray(lgd, dtype=np.float64)).clip(lower=0).mean())


def yearly_averages(dates: ArrayLike, lgd: ArrayLike, ead: ArrayLike | None = None) -> pd.DataFrame:
    """For each year of default: year, defaults, average (as in the long run) and loss_rate (loss / EAD)."""
    cases = pd.DataFrame(
        {
            "year": pd.DatetimeIndex(np.asarray(dates)).year,
            "lgd": np.maximum(np.asarray(lgd, dtype=np.float64), 0),
            "ead": 1.0 if ead is None else np.asarray(ead, dtype=np.float64),
        }
    ).dropna(subset=["year", "lgd"])
    years = cases.assign(loss=cases["lgd"] * cases["ead"]).groupby(cases["year"].astype(int))
    table = {
        "defaults": years.size(),
        "average": years["lgd"].mean(),
        "loss_rate": years["loss"].sum() / years["ead"].sum(),
    }
    return pd.DataFrame(table).reset_index()
