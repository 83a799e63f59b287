"""The pages that list scores, and their downloads."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import pandas as pd

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting.pages import latest_date, nothing_yet
from lgd_models.pipelines.runs.stored_run import published_run
from lgd_models.reports.blocks import as_html
from lgd_models.reports.scores import PAGE, over_time_blocks, scores_blocks
from lgd_models.reports.spreadsheet import csv_pieces
from lgd_models.warehouse import lookups, score_search
from lgd_models.warehouse.score_search import ScoreFilter
from lgd_models.warehouse.score_tables import scores_history

MOST_DATES = 2000
_COLUMNS = scores_history.c.keys()


def scores(home: Home, as_of: date | None, wanted: ScoreFilter, page: int = 1) -> str:
    with Installation(home) as site:
        as_of = as_of or latest_date(site)
        if as_of is None:
            return nothing_yet(home, "Scores")
        with site.warehouse.read() as connection:
            run = published_run(connection, as_of)
            choices = score_search.choices(connection, run)
            found = score_search.page(connection, run, wanted, (page - 1) * PAGE, PAGE + 1)
    return as_html(f"Scores, {as_of}", scores_blocks(as_of, wanted, choices, found, page), run.synthetic)


def scores_csv(home: Home, as_of: date, wanted: ScoreFilter) -> Iterator[bytes]:
    def frames() -> Iterator[pd.DataFrame]:
        with Installation(home) as site, site.warehouse.read() as connection:
            run = published_run(connection, as_of)
            yield pd.DataFrame(columns=_COLUMNS)
            for piece in score_search.pieces(connection, run, wanted):
                yield pd.DataFrame.from_records(piece, columns=_COLUMNS)

    return csv_pieces(frames())


def history(home: Home, exposure_id: str) -> str:
    blocks = over_time_blocks(exposure_id, _over_time(home, exposure_id))
    return as_html(f"Exposure {exposure_id} over time", blocks, home.settings.synthetic)


def history_csv(home: Home, exposure_id: str) -> Iterator[bytes]:
    return csv_pieces([pd.DataFrame(_over_time(home, exposure_id), columns=_COLUMNS)])


def _over_time(home: Home, exposure_id: str) -> list[dict[str, Any]]:
    with Installation(home) as site, site.warehouse.read() as connection:
        runs = reversed(lookups.latest_published(connection, MOST_DATES))
        return [score for run in runs if (score := lookups.score(connection, run, exposure_id))]
