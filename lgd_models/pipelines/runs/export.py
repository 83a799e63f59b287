"""A date's scores or findings from the warehouse, a piece at a time."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from lgd_models.config.home import Home
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.stored_run import published_run
from lgd_models.warehouse import exports, runs, score_tables


def scores(home: Home, as_of: date, *, capital: bool = False) -> Iterator[pd.DataFrame]:
    """The rows of lgd_scores, or of lgd_capital."""
    view = score_tables.capital if capital else score_tables.scores
    with Installation(home) as site, site.warehouse.read() as connection:
        yield from exports.of_view(connection, view, published_run(connection, as_of))


def findings(home: Home, as_of: date) -> Iterator[pd.DataFrame]:
    """Those of the date's last run, which may be a blocked one."""
    with Installation(home) as site, site.warehouse.read() as connection:
        run = runs.latest(connection, as_of)
        if run is None:
            raise UsageError(f"{as_of} has not been run. lgd status lists the recent runs.")
        yield from exports.findings(connection, run)
