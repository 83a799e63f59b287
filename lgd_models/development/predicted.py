"""Past defaults with a model's predictions for them, which is what calibration works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lgd_models.development.buckets import MIN_DEFAULTS
from lgd_models.development.training_set import TrainingSet
from lgd_models.scoring.macro import is_macro
from lgd_models.values import Floats, Mask, category_codes

OPTIMISM = 0.01
"""A model whose squared error is lower by more than this share on its own cases has learned their noise."""


@dataclass(frozen=True)
class Predicted:
    data: TrainingSet
    scored: Floats
    """As the model scores each case."""
    held_out: Floats
    """Out of fold where the model learned from the case, and else as scored."""
    scored_at: Callable[[Mapping[str, float]], Floats] | None = None
    """As it would score them at other macro values. None for a model with no macro driver."""
    projection_error: Callable[[Mask], float] = lambda _: 0.0
    """What the projection of open workouts adds to the standard error of some cases' mean LGD."""

    @cached_property
    def lgd(self) -> Floats:
        """Floored at 0, as in every long-run average (EBA/GL/2017/16, paragraph 160)."""
        return np.maximum(self.data.realised, 0)

    @cached_property
    def placed(self) -> Floats:
        """The prediction that puts each case in its grade: out of fold, where the model flatters itself."""
        own, held_out = (np.mean((self.data.realised - each) ** 2) for each in (self.scored, self.held_out))
        return self.held_out if own < (1 - OPTIMISM) * held_out - 1e-12 else self.scored

    def placed_at(self, macro: Mapping[str, float]) -> Floats:
        """The same at fixed macro values, where a case's grade no longer depends on its year."""
        return self.placed + (self.scored_at(macro) - self.scored) if self.scored_at else self.placed

    def mean_macro(self, rows: Mask | slice = slice(None)) -> dict[str, float]:
        """The mean of each macro driver over some cases."""
        drivers = self.data.drivers
        return {
            name: round(float(drivers[name][rows].mean()), 8) for name in drivers.columns if is_macro(name)
        }


def large_segments(drivers: pd.DataFrame, by: str | None) -> dict[str, Mask]:
    """The rows of each value of a driver that has enough of them."""
    if by is None or by not in drivers:
        return {}
    codes, keys = category_codes(drivers[by])
    large = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(keys)) >= MIN_DEFAULTS)
    return {keys[code]: codes == code for code in sorted(large, key=keys.__getitem__)}
