"""Where more collateral or guarantee raises a model's LGD, found by trying it on cases."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.estimators.columns import Column, number_text
from lgd_models.estimators.model import Model
from lgd_models.estimators.tree import Tree
from lgd_models.values import Floats, Ints, Mask, category_key, name_key, rounded

RATIOS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0)
AMOUNTS = (0.0, 1e3, 1e4, 1e5, 1e6, 1e7)
COVER = {
    r"(collateral)?cover(age)?(ratio)?|guaranteedshare|collateralratio": (1, RATIOS),
    r"(net)?collateral(value|amount)?|guaranteed|guarantee(d?amount)": (1, AMOUNTS),
    r"(orig(inal)?|cur(rent)?|indexed|updated|[ceo])?(ltv|loantovalue)(ratio|atdefault|time)?": (-1, RATIOS),
}
"""By a driver's name: 1 if a higher value is more cover and -1 if less, and values worth trying."""

COVERAGE_CLASSES = "LIHGFEDCBA"
"""From senior unsecured to covered by cash."""

NEGLIGIBLE_RISE = 1e-4
TRIED_CASES = 2_000
BLACK_BOX_CASES = 300
OTHER = "(any other)"


@dataclass(frozen=True)
class Rise:
    """In one case: the cover before and after, the LGD before and after, and the other drivers."""

    covers: tuple[str, str]
    lgds: tuple[float, float]
    others: dict[str, str]


@dataclass(frozen=True)
class CoverCheck:
    """`share` of the cases get a higher LGD at some cover above their own. `largest` is None if none can."""

    driver: str
    constraint: int
    """The monotonic direction under which more cover never raises the LGD."""
    cases: int
    share: float
    largest: Rise | None


def check_cover(model: Model, development: pd.DataFrame | None) -> list[CoverCheck]:
    """Moves each driver of cover alone, in the development cases or, with none, in cases made up for it."""
    ladders = {name: _ladder(model, name, development) for name in model.drivers}
    if not any(ladders.values()):
        return []
    if development is None:
        cases = _made_up(model)
    else:
        most = TRIED_CASES if model.to_json() else BLACK_BOX_CASES
        cases = development[list(model.drivers)].sample(min(most, len(development)), random_state=0)
    cases = cases.reset_index(drop=True)
    return [_check(model, cases, name, ladder) for name, ladder in ladders.items() if ladder]


def _check(model: Model, cases: pd.DataFrame, name: str, ladder: Sequence[float | str]) -> CoverCheck:
    def lgds(frame: pd.DataFrame) -> Floats:
        # No policy publishes under 0.
        return np.maximum(model.assess(frame).values, 0)

    repeated = cases.iloc[np.repeat(np.arange(len(cases)), len(ladder))]
    table = lgds(repeated.assign(**{name: list(ladder) * len(cases)})).reshape(len(cases), len(ladder))
    highest_ahead = np.where(_ahead(cases[name], ladder) & ~np.isnan(table), table, -np.inf).max(axis=1)
    share = float(np.mean(highest_ahead - lgds(cases) > NEGLIGIBLE_RISE))
    # The classes count as ordered from A, the best covered.
    constraint = -1 if ladder[0] == min(ladder) else 1
    rises = np.nan_to_num(table - np.fmin.accumulate(table, axis=1))
    row, end = (int(at) for at in np.unravel_index(rises.argmax(), rises.shape))
    if rises[row, end] <= NEGLIGIBLE_RISE:
        return CoverCheck(name, constraint, len(cases), 0.0, None)
    start = end - int(np.nanargmin(table[row, end::-1]))
    others = {other: _text(cases[other].iloc[row]) for other in cases.columns if other != name}
    rise = Rise((_text(ladder[start]), _text(ladder[end])), (table[row, start], table[row, end]), others)
    return CoverCheck(name, constraint, len(cases), share, rise)


def _ahead(own: pd.Series, ladder: Sequence[float | str]) -> Mask:
    """For each case, the rungs that are more cover than it has."""
    if isinstance(ladder[0], str):
        place = Column.read(own, "category").positions([str(rung) for rung in ladder])
        return np.asarray((np.arange(len(ladder)) > place[:, None]) & own.notna().to_numpy()[:, None])
    rungs = np.array(ladder)
    return np.asarray((rungs - Column.read(own, "number").numbers[:, None]) * (rungs[-1] - rungs[0]) > 0)


def _ladder(model: Model, name: str, development: pd.DataFrame | None) -> Sequence[float | str]:
    """Values from the least cover to the most. There are none for a driver that does not measure cover."""
    if model.drivers[name] == "category":
        known = set(map(category_key, model.inputs.categories.get(name, COVERAGE_CLASSES)))
        is_class = name_key(name) == name_key("coverage_class")
        return [rung for rung in COVERAGE_CLASSES if is_class and category_key(rung) in known]
    for pattern, (more, usual) in COVER.items():
        if re.fullmatch(pattern, name_key(name)):
            seen = np.array(
                usual if development is None else Column.read(development[name], "number").numbers
            )
            spread = np.nanquantile(seen, np.linspace(0, 1, 41), method="nearest")
            values = np.union1d(spread, _around_turns(model, name))
            return [float(value) for value in values[values >= min(spread[0], 0)][::more]]
    return []


def _turns(model: Model, name: str) -> list[float | str]:
    return [at for _, part in model.parts() for driver, at in part.turning_points() if driver == name]


def _around_turns(model: Model, name: str) -> Floats:
    """The values at which the model changes course, and one just on each side."""
    turns = np.array([turn for turn in _turns(model, name) if not isinstance(turn, str)])
    driver = model.inputs.trained.get(name)
    turns = np.unique(driver.box_cox.inverse(turns) if driver and driver.box_cox else turns)
    step = 10 ** np.floor(np.log10(np.where(turns == 0, 1, np.abs(turns))) - 3)
    step = np.minimum(step, np.diff(turns).min(initial=np.inf) / 2)
    return rounded(np.concatenate([turns - step, turns, turns + step]))


def _made_up(model: Model) -> pd.DataFrame:
    """Random combinations of the values that the model tells apart, with some for every leaf of a tree."""
    values = {name: _candidates(model, name) for name in model.drivers}
    anywhere = {name: np.ones(len(each), dtype=bool) for name, each in values.items()}
    columns = {
        name: model.inputs.only([name]).read(each.to_frame(name))[0][name] for name, each in values.items()
    }
    regions = [r for _, part in model.parts() if isinstance(part, Tree) for r in part.regions(columns)]
    regions = [region for region in regions if all(held.any() for held in region.values())] or [anywhere]
    generator, count = np.random.default_rng(0), -(-TRIED_CASES // len(regions))

    def drawn(allowed: Mask) -> Ints:
        # The last candidate is the empty one, for which a model may have no answer.
        odds = allowed * np.append(np.ones(len(allowed) - 1), 0.05)
        return generator.choice(len(allowed), count, p=odds / odds.sum())

    picks = {name: np.concatenate([drawn(region[name]) for region in regions]) for name in values}
    return pd.DataFrame({name: each.iloc[picks[name]].to_numpy() for name, each in values.items()})


def _candidates(model: Model, name: str) -> pd.Series:
    if model.drivers[name] == "category":
        known = model.inputs.categories.get(name) or [*dict.fromkeys(map(str, _turns(model, name))), OTHER]
        return pd.Series([*known, None], dtype=object)
    trained = model.inputs.trained.get(name)
    typical = [float(trained.fill)] if trained and not trained.box_cox else [0.0, 1.0]
    return pd.Series(
        [*(_ladder(model, name, None) or np.union1d(_around_turns(model, name), typical)), np.nan]
    )


def _text(value: float | str | None) -> str:
    if pd.isna(value):
        return "empty"
    return number_text(value) if isinstance(value, float) else str(value)
