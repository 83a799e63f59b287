"""Backtests any model's predictions from files."""

from pathlib import Path

import numpy as np
import pandas as pd

from lgd_models.backtest.battery import Backtest, backtest_predictions, no_cases
from lgd_models.config.backtest import BacktestSettings
from lgd_models.errors import Blocked
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.columns.headers import missing_column
from lgd_models.feeds.pull import read_table
from lgd_models.reports.backtest import Background
from lgd_models.values import Floats

LGDS = ("predicted", "realised")
SEGMENTS = ("model_version", "exposure_class", "collateral_type")
MAX_SEGMENTS = 100
# Costs take an LGD past 1, but seldom past this.
LARGE_LGD = 2.0


def backtest_files(
    file: Path, reference: Path | None, settings: BacktestSettings, max_bad_share: float
) -> tuple[Backtest, Background]:
    cases, left_out = read_predictions(file, max_bad_share)
    counts = {"Cases tested": len(cases), "Left out: unusable rows": len(left_out)}
    if "ead" in cases and 0 < (unweighted := int(cases["ead"].isna().sum())) < len(cases):
        counts["Cases with no EAD, which weigh nothing in the weighted metrics"] = unweighted
    development, description = no_cases(), f"The predictions in {file.name}, with no development sample."
    if reference is not None:
        development, unusable = read_predictions(reference, max_bad_share)
        description = f"The predictions in {file.name}, against the development sample in {reference.name}."
        counts |= {
            "Development cases": len(development),
            "Left out of development: unusable rows": len(unusable),
        }
        left_out += unusable
    background = Background(file.name, description, counts, left_out)
    return backtest_predictions(cases, development, settings), background


def read_predictions(path: Path, max_bad_share: float) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
    """The usable rows, and the place of each other row with what is wrong there."""
    table = read_table(path, wanted=[*LGDS, "ead"])
    for name in LGDS:
        if not table.resolve(name):
            remedy = "The file needs the columns predicted and realised, and may have ead."
            raise Blocked.by(missing_column("file", str(path), name, table.names, remedy))
    if not len(table):
        raise Blocked(f"{path} is empty: it has a header but no rows. Add a row for each closed workout.")
    numbers = {name: _numbers(table, name) for name in (*LGDS, "ead") if table.resolve(name)}
    for name in LGDS:
        _check_fractions(table, name, numbers[name])
    faults = _faults(table, numbers)
    if len(faults) > max_bad_share * len(table):
        raise Blocked(
            f"{table.place(min(faults))}, {faults[min(faults)]}. {len(faults):,} of {len(table):,} rows are "
            f"unusable, over the limit of {max_bad_share:.0%}. Correct them or remove them."
        )
    cases = pd.DataFrame(numbers).assign(**_segments(table)).drop(index=list(faults))
    places = table.source_rows()
    return cases, [(f"{path.name}, row {places[position]}", faults[position]) for position in sorted(faults)]


def _numbers(table: Archive, name: str) -> Floats:
    return np.asarray(table.column(name, "number").values.to_numpy(zero_copy_only=False), dtype=np.float64)


def _check_fractions(table: Archive, name: str, values: Floats) -> None:
    """A tiny EAD can make one realised LGD huge, but no model predicts such a figure."""
    large, other_than_zero = np.abs(values) > LARGE_LGD, int((np.abs(values) > 0).sum())
    many = large.sum() > max(1, 0.05 * other_than_zero) or large.sum() == other_than_zero > 0
    if many or (name == "predicted" and (np.abs(values) > 2 * LARGE_LGD).any()):
        position = int(np.nanargmax(np.abs(values)))
        said = (
            f'"{table.found(name, [position])[0]}" is no fraction. {large.sum():,} of {len(values):,} '
            f"values are beyond {LARGE_LGD:g}, so they look like percentages or amounts. Write 45% as 0.45."
        )
        raise Blocked.by(table.finding(name, position, "not_a_fraction", said))


def _faults(table: Archive, numbers: dict[str, Floats]) -> dict[int, str]:
    faults: dict[int, str] = {}
    for name, values in numbers.items():
        if name == "ead":
            # No test needs the EAD, so a row without one still counts.
            wrong = np.flatnonzero(table.column(name, "number").unreadable | (values < 0) | (values >= 1e100))
        else:
            wrong = np.flatnonzero(~(np.abs(values) < 1e100))
        for position, found in zip(wrong.tolist(), table.found(name, wrong), strict=True):
            cause = "is negative" if values[position] < 0 else "is not a usable number"
            said = f'"{found}" {cause}' if found and found.strip() else "the value is missing"
            faults.setdefault(position, f"column {table.heading(name)}: {said}")
    return faults


def _segments(table: Archive) -> dict[str, pd.Series]:
    segments = {}
    for name in filter(table.resolve, SEGMENTS):
        segments[name] = table.column(name, "code").values.to_pandas().astype("str")
        if segments[name].nunique() > MAX_SEGMENTS:
            raise Blocked(
                f"{table.extract.source}, column {table.heading(name)}: more than {MAX_SEGMENTS} values "
                "are too many to test one by one. Group them, or remove the column."
            )
    return segments
