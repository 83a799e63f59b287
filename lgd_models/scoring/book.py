"""A book: validated exposures with what is recognised of their collateral, guarantees and overrides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Protocol

import numpy as np
import pandas as pd

from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring.policy import Policy
from lgd_models.values import Ints


class Scorer(Protocol):
    """A model version, as far as scoring needs to know it."""

    @property
    def label(self) -> str: ...

    @property
    def policy(self) -> Policy: ...

    @property
    def predictor(self) -> Predictor: ...


@dataclass(frozen=True)
class Book:
    """Amounts are in the reporting currency, coded columns are categorical, and every index is a range.

    Each exposure can be scored without the others: what depends on the whole book is in the links' `share`.
    """

    as_of: date
    exposures: pd.DataFrame
    """The feed's columns, and those further ones that were asked for. An unusable value is empty."""
    standing: pd.DataFrame
    """For each exposure: `row` in the source, `usable`, exchange `rate`, and its `version`'s position."""
    numbers: pd.DataFrame
    """For each exposure: the coded and further columns that some model reads as numbers."""
    links: pd.DataFrame
    """`exposure` (a position), `row`, `rate`, `share`, and the feed's columns."""
    guarantees: pd.DataFrame
    """`exposure`, `row`, `rate`, and the feed's columns."""
    overrides: pd.DataFrame
    """Those in force: `exposure`, `row`, and the feed's columns."""
    macro: Mapping[str, float] = field(default_factory=dict)
    euro_rate: float = np.nan
    """Reporting currency for one euro, in which the risk weights' limits on sales are set."""

    def __len__(self) -> int:
        return len(self.exposures)

    def take(self, positions: Ints) -> "Book":
        """Some of the exposures, with all that belongs to them."""
        moved = np.full(len(self), -1)
        moved[positions] = np.arange(len(positions))

        def own(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.take(positions).reset_index(drop=True)

        def linked(frame: pd.DataFrame) -> pd.DataFrame:
            exposure = moved[frame["exposure"].to_numpy()]
            return frame.assign(exposure=exposure)[exposure >= 0].reset_index(drop=True)

        return replace(
            self,
            exposures=own(self.exposures),
            standing=own(self.standing),
            numbers=own(self.numbers),
            links=linked(self.links),
            guarantees=linked(self.guarantees),
            overrides=linked(self.overrides),
        )
