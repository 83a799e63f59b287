"""A home from Python, for notebooks: the commands' own steps, with frames in and out.

What makes a command exit is raised here, as one of `lgd_models.errors`.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from lgd_models.config.documents import checked
from lgd_models.config.home import Home
from lgd_models.development.evidence import Recipe
from lgd_models.errors import Refused, UsageError
from lgd_models.json_values import plain
from lgd_models.orchestration.announcements import announce_quietly
from lgd_models.pipelines import nightly
from lgd_models.pipelines.defaults.workouts import publish_realised
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling import training
from lgd_models.pipelines.modelling.training_data import DataRequest
from lgd_models.pipelines.reporting import explanation
from lgd_models.pipelines.runs import export
from lgd_models.reports.explanation import explanation_document
from lgd_models.user import this_user
from lgd_models.workout.realised import COLUMNS

Day = date | str


@dataclass(frozen=True)
class Bank:
    """Get one from `lgd_models.open`. Each call reads lgd.toml anew, and leaves no connection open."""

    folder: Path

    @property
    def home(self) -> Home:
        return Home.open(self.folder)

    def run(
        self, as_of: Day, *, restate: str | None = None, accept: str | None = None, by: str | None = None
    ) -> nightly.Outcome:
        """Pulls, validates, scores, audits and publishes one date, as `lgd run` does."""
        home = self.home
        outcome = nightly.run(home, _day(as_of), by=by or this_user(), restate=restate, accept=accept)
        if restate:
            announce_quietly(home)
        return outcome

    def scores(self, as_of: Day, *, capital: bool = False) -> pd.DataFrame:
        """The date's published rows of `lgd_scores` or, with `capital`, of `lgd_capital`."""
        return _whole(export.scores(self.home, _day(as_of), capital=capital))

    def findings(self, as_of: Day) -> pd.DataFrame:
        """The findings of the date's last run, which may be a blocked one."""
        return _whole(export.findings(self.home, _day(as_of)))

    def realised(self, as_of: Day) -> pd.DataFrame:
        """Each default's realised LGD. Like `lgd realised`, it also stores them in `lgd_realised`."""
        with Installation(self.home) as site:
            workouts = publish_realised(site, _day(as_of))
        return workouts.table[list(COLUMNS)].sort_values("default_id", ignore_index=True)

    def explain(
        self, exposure_id: str, as_of: Day | None = None, *, run_id: int | None = None
    ) -> dict[str, Any]:
        """How one published LGD came about: what `lgd explain --json` prints."""
        with Installation(self.home) as site:
            run = explanation.once_published(site, None if as_of is None else _day(as_of), run_id)
            found = explanation.explain(run, str(exposure_id))
        if found.warnings:
            raise Refused(found.warnings[-1])
        return dict(plain(explanation_document(found)))

    def train(
        self,
        frame: pd.DataFrame | None = None,
        *,
        features: Sequence[str],
        estimator: str,
        name: str,
        by: str,
        target: str | None = None,
        params: Mapping[str, object] | None = None,
        preparation: Mapping[str, object] | None = None,
        categorical: Sequence[str] = (),
        policy: Path | str | None = None,
        obligor: str | None = None,
        date_column: str | None = None,
        as_of: Day | None = None,
        in_default: bool = False,
        include_open: bool = False,
        folds: int = 5,
        seed: int = 0,
    ) -> training.Trained:
        """Fits a model and stores it as a new version, which scores once someone else approves it.

        With no `frame` it learns from the home's workouts. The options are those of `lgd model train`.
        """
        for option, names in (("features", features), ("categorical", categorical)):
            if isinstance(names, str):
                raise UsageError(f'{option} takes a list of names. Write {option}=["{names}"].')
        coded = [] if frame is None else list(frame.select_dtypes("category").columns)
        codes = sorted({*categorical, *(column for column in coded if column in features)})
        prepared = {**({"categorical": codes} if codes else {}), **(preparation or {})}
        given = {"estimator": estimator, "params": params or {}, "preparation": prepared}
        recipe = checked(Recipe, {**given, "seed": seed, "folds": folds}, "train")
        with _as_file(frame) as file, Installation(self.home) as site:
            request = DataRequest(
                list(features),
                data=file,
                source="a data frame",
                target=target,
                obligor=obligor,
                date_column=date_column,
                as_of=None if as_of is None else _day(as_of),
                categorical=codes,
                in_default=in_default,
                include_open=include_open,
            )
            policy_file = None if policy is None else Home.find(Path(policy), self.folder)
            return training.train(site, name, request, recipe, by=by, policy_file=policy_file)


def _day(given: Day) -> date:
    """A timestamp, such as pandas has, stands for its date only at midnight."""
    if isinstance(given, datetime):
        if pd.notna(given) and given.time() == time.min:
            return given.date()
    elif isinstance(given, date):
        return given
    try:
        return date.fromisoformat(str(given))
    except ValueError:
        raise UsageError(f'"{given}" is not a date. Write it as YYYY-MM-DD.') from None


def _whole(pieces: Iterator[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(list(pieces), ignore_index=True)


@contextmanager
def _as_file(frame: pd.DataFrame | None) -> Iterator[Path | None]:
    """A frame is read by the rules for any file, so that it is checked and typed as one is."""
    if frame is None:
        yield None
        return
    if not isinstance(frame, pd.DataFrame):
        raise UsageError(f"train takes a pandas DataFrame, not {type(frame).__name__}. Read the file first.")
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    cells = (frame.reset_index(named) if named else frame).rename(columns=str)
    if twice := list(cells.columns[cells.columns.duplicated()]):
        raise UsageError(f'The frame has two columns named "{twice[0]}". Drop or rename one.')
    # Parquet has one type for a column, and these may mix several.
    as_text = [name for name, kind in cells.dtypes.items() if kind.kind == "O"]
    with tempfile.TemporaryDirectory(prefix="lgd-") as scratch:
        file = Path(scratch, "frame.parquet")
        cells.astype(dict.fromkeys(as_text, "str")).to_parquet(file, index=False)
        yield file
