"""What a model learns from, and an account of every row that it does not."""

import hashlib
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from lgd_models.errors import Blocked
from lgd_models.values import Floats, Mask

MIN_CASES = 5
CASE_COLUMNS = {
    "default_id": "str",
    "obligor_id": "str",
    "default_date": "datetime64[s]",
    "resolution_date": "datetime64[s]",
    "ead": "float64",
    "realised": "float64",
}
# Costs take a few LGDs past 1, but only a tiny EAD takes one past this.
IMPLAUSIBLE_LGD = 3.0
LARGEST_PERCENTAGE = 200.0


@dataclass(frozen=True)
class TrainingSet:
    """Three frames with a row for each case.

    `cases` has CASE_COLUMNS, empty where the source lacks one. `segments` has further drivers that the
    model does not see, by which its policy and its backtest divide the cases.
    """

    cases: pd.DataFrame
    drivers: pd.DataFrame
    segments: pd.DataFrame
    source: str
    target: str
    as_of: date | None = None
    """The date of the workouts. None for a file."""
    inputs: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file or feed that was read."""
    left_out: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.cases)

    @property
    def realised(self) -> Floats:
        return np.asarray(self.cases["realised"], dtype=np.float64)

    @property
    def all_drivers(self) -> pd.DataFrame:
        return pd.concat([self.drivers, self.segments], axis=1)

    def known(self, column: str) -> pd.Series | None:
        """A column of `cases`, or None where the source has nothing for it."""
        return self.cases[column] if self.cases[column].notna().any() else None

    @property
    def weights(self) -> Floats | None:
        """The EADs, if every case has one."""
        ead = np.asarray(self.cases["ead"], dtype=np.float64)
        return ead if (ead >= 0).all() and ead.any() else None

    @property
    def last_day(self) -> date | None:
        """The date of the workouts, or the last date in a file's cases."""
        dates = pd.concat([self.cases["default_date"], self.cases["resolution_date"]]).dropna()
        return self.as_of or (dates.max().date() if len(dates) else None)

    @property
    def sha256(self) -> str:
        rows = pd.concat([self.cases, self.drivers], axis=1).to_csv(index=False, lineterminator="\n")
        return hashlib.sha256(rows.encode()).hexdigest()

    def without(self, reasons: Mapping[str, Mask | pd.Series]) -> "TrainingSet":
        """Leaves rows out, each counted under the first of its reasons, such as "with no target"."""
        keep, counts = np.ones(len(self), dtype=bool), Counter(self.left_out)
        for reason, rows in reasons.items():
            dropped = keep & np.asarray(rows, dtype=bool)
            counts[reason] += int(dropped.sum())
            keep &= ~dropped
        cases, drivers, segments = (
            frame[keep].reset_index(drop=True) for frame in (self.cases, self.drivers, self.segments)
        )
        return replace(self, cases=cases, drivers=drivers, segments=segments, left_out=dict(+counts))

    def noting(self, *notes: str) -> "TrainingSet":
        return replace(self, notes=(*self.notes, *notes))

    def account(self) -> str:
        counts = "; ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        return f"{len(self):,} cases from {self.source}." + (f" Left out: {counts}." if counts else "")


def case_frame(rows: int, **known: object) -> pd.DataFrame:
    """CASE_COLUMNS, of which those not given are empty."""
    given = pd.DataFrame(known).reset_index(drop=True)
    return given.reindex(index=pd.RangeIndex(rows), columns=list(CASE_COLUMNS)).astype(CASE_COLUMNS)


def check_scale(data: TrainingSet) -> TrainingSet:
    """Stops at a target in percentages, which would give a model that puts every exposure at the cap."""
    sizes = np.abs(data.realised)
    large = int((sizes > IMPLAUSIBLE_LGD).sum())
    if not large:
        return data
    found = f"{large:,} of {len(data):,} values of {data.target} are beyond {IMPLAUSIBLE_LGD:g}"
    if large <= max(1, math.ceil(0.02 * len(data))):
        return data.noting(
            f"{found}, up to {sizes.max():,.4g}. They are kept, and weigh heavily: check them."
        )
    if np.quantile(sizes, 0.99) <= LARGEST_PERCENTAGE:
        raise Blocked(f"{data.source}: {found}, so they look like percentages. Divide them by 100.")
    return data.noting(f"{found}, so this is no LGD and the model is not fit to score. Divide losses by EAD.")


def check_usable(data: TrainingSet) -> TrainingSet:
    if len(data) < MIN_CASES:
        raise Blocked(f"{data.account()} A model needs at least {MIN_CASES}. Add defaults.")
    return data.noting(*_stand_ins(data))


def _stand_ins(data: TrainingSet) -> list[str]:
    """Drivers that follow the target more closely than anything known beforehand could."""
    numbers = data.drivers.select_dtypes("number")
    with np.errstate(invalid="ignore", divide="ignore"):
        agreement = numbers.rank().corrwith(data.cases["realised"].rank())
    return [
        f"{name} has a rank correlation of {value:.3f} with the target. Check that it is known beforehand."
        for name, value in agreement.items()
        if abs(value) > 0.97
    ]
