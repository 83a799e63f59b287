"""A book: validated exposures with what is recognised of their collateral, guarantees and overrides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Protocol

import numpy as np
import pandas as pd

from lgd_models.estimators.predictor import Predictor
from lgd_models.scoring.policy import Policy
from lgd_models.values import Ints

_ROW_FOR_ROW = ("exposures", "standing", "numbers", "regime_columns")
"""Every other frame of a book names its exposure by position, in `exposure`."""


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
    """For each exposure: `row` in the source, `usable`, exchange `rate`, and its `version`'s position.

    It also has the `source` and the `attributes` that go to the capital engine, where there are any.
    """
    numbers: pd.DataFrame
    """For each exposure: the coded and further columns that some model reads as numbers."""
    regime_columns: pd.DataFrame
    """For each exposure: the columns that only a regime reads, which are empty where none is in force."""
    links: pd.DataFrame
    """`exposure` (a position), `row`, `rate`, `share`, and the feed's columns."""
    guarantees: pd.DataFrame
    """`exposure`, `row`, `rate`, and the feed's columns."""
    overrides: pd.DataFrame
    """Those in force: `exposure`, `row`, and the feed's columns."""
    set_aside: pd.DataFrame
    """Links and guarantees that count nowhere: those with a `fault`, and those that have ended."""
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

        frames = {each.name: getattr(self, each.name) for each in fields(self) if each.type is pd.DataFrame}
        taken = {
            name: own(frame) if name in _ROW_FOR_ROW else linked(frame) for name, frame in frames.items()
        }
        return Book(as_of=self.as_of, macro=self.macro, euro_rate=self.euro_rate, **taken)
