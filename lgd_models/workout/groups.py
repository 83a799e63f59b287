"""Groups of workouts that lose alike, each of which gets a recovery curve of its own."""

import numpy as np
import pandas as pd

from lgd_models.values import Floats, Ints, category_codes

MIN_WORKOUTS = 10
MAX_GROUPS = 16
MIN_CHI_SQUARED = 10.0
"""A split must explain this many times the variance of one workout, which chance seldom does."""


def alike(drivers: pd.DataFrame, lgd: Floats) -> Ints:
    """Each workout's leaf in a small regression tree of `lgd`, or -1 where it is not in `drivers`.

    The index of `drivers` holds positions in `lgd`, which is NaN for an open workout. The tree learns from
    the closed ones alone, so that it cannot set the open ones apart, with no endings to project them from.
    """
    # A few huge LGDs, on tiny EADs, must not decide the groups.
    groups, target = np.full(len(lgd), -1), pd.Series(lgd[drivers.index].clip(0, 1.5))
    closed, names = target.notna(), [name for name in drivers.columns if drivers[name].nunique() > 1]
    if not names or closed.sum() < 2 * MIN_WORKOUTS:
        return groups
    from sklearn.tree import DecisionTreeRegressor

    inputs = np.column_stack([_in_order(drivers[name], target) for name in names])
    tree = DecisionTreeRegressor(
        min_samples_leaf=MIN_WORKOUTS,
        max_leaf_nodes=MAX_GROUPS,
        min_impurity_decrease=max(MIN_CHI_SQUARED * target.var() / closed.sum(), 1e-12),
        random_state=0,
    )
    groups[drivers.index] = tree.fit(inputs[closed], target[closed]).apply(inputs)
    return groups


def _in_order(driver: pd.Series, target: pd.Series) -> Floats:
    """A number's rank, or a category's mean LGD.

    An empty value is taken as typical, since it often marks an old workout rather than a kind of loan.
    """
    if pd.api.types.is_float_dtype(driver):
        return np.asarray(driver.round(10).rank(pct=True).fillna(0.5), dtype=np.float64)
    codes = category_codes(driver)[0]
    by_category = target.groupby(codes)
    known = (by_category.transform("count") >= MIN_WORKOUTS) & (codes >= 0)
    return by_category.transform("mean").where(known, target.mean()).to_numpy()
