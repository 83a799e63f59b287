"""A run's findings, each with the EAD of its exposure and whether the date before had it too."""

from collections.abc import Callable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.pipelines.reporting import page_cache
from lgd_models.pipelines.runs.review_record import incidents_of
from lgd_models.pipelines.runs.stored_run import (
    StoredRun,
    from_parquet,
    previous_run,
    scores_file,
    to_parquet,
)
from lgd_models.warehouse import lookups

FINDING = ("feed", "row", "key", "column", "value", "rule", "consequence", "message")
# Row numbers and values change from night to night, while the fault stays the same.
_SAME_FAULT = ["feed", "key", "column", "rule"]
_PLACE = ["feed", "row", "key"]


def cache_name(run: StoredRun, name: str) -> str:
    """What is new depends on the date before, which can be restated, withdrawn or come later."""
    previous = previous_run(run.site, run.as_of)
    return f"{name}-after-{previous.run_id if previous else 0}"


def ranked(run: StoredRun, rows_with_findings: Callable[[], pa.Table]) -> pd.DataFrame:
    """The columns of a finding, then exposure_id, ead and new. The largest first, then as in the source."""
    name = cache_name(run, "ranked")
    content = page_cache.read_bytes(run, name)
    if content is None:
        table = pa.Table.from_pandas(_rank(run, rows_with_findings()), preserve_index=False)
        content = to_parquet(table).to_pybytes()
        page_cache.write_bytes(run, name, content)
    found: pd.DataFrame = from_parquet(content).to_pandas()
    return found


def has_scores(run: StoredRun) -> bool:
    """Not a run that was stopped before its audit, nor one whose files have been cleared away."""
    return scores_file(0) in run.files and not run.row.discarded and run.row.status != "abandoned"


def _rank(run: StoredRun, index: pa.Table) -> pd.DataFrame:
    previous = previous_run(run.site, run.as_of)
    with run.site.warehouse.read() as connection:
        rows = lookups.all_findings(connection, run.run_id, FINDING)
        earlier = lookups.all_findings(connection, previous.run_id, _SAME_FAULT) if previous and rows else []
    types = dict.fromkeys((*FINDING, "exposure_id"), "str") | {"row": "Int64"}

    def typed(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.astype({name: types[name] for name in frame.columns})

    # Empty keys are meant to match each other here.
    places = typed(index.select([*_PLACE, "exposure_id"]).to_pandas()).drop_duplicates(_PLACE)
    known = typed(pd.DataFrame(earlier, columns=_SAME_FAULT)).drop_duplicates().assign(seen=True)
    found = typed(pd.DataFrame(rows, columns=list(FINDING))).merge(places, how="left", on=_PLACE)
    found["exposure_id"] = found["exposure_id"].mask(found["feed"] == "scores", found["key"])
    found["ead"] = found["exposure_id"].map(_eads(run, found["exposure_id"].dropna())).astype("float64")
    # A finding about the night as a whole names one row, and stands for many.
    at_stake = pd.Series({each.message: each.ead for each in incidents_of(run)}, dtype="float64")
    whole = found["message"].isin(at_stake.index)
    found["ead"] = found["ead"].mask(whole, found["message"].map(at_stake))
    found["exposure_id"] = found["exposure_id"].mask(whole)
    found["new"] = found.merge(known, how="left", on=_SAME_FAULT)["seen"].isna()
    return found.sort_values("ead", ascending=False, kind="stable", ignore_index=True)


def _eads(run: StoredRun, exposure_ids: pd.Series) -> pd.Series:
    if exposure_ids.empty or not has_scores(run):
        return pd.Series([], dtype="float64")
    wanted = pa.array(exposure_ids.unique().tolist(), pa.string())
    shards = (run.scores(shard, ["exposure_id", "ead"]) for shard in run.shards)
    own = pa.concat_tables(shard.filter(pc.is_in(shard["exposure_id"], wanted)) for shard in shards)
    return pd.Series(own["ead"].to_numpy(), index=own["exposure_id"].to_pylist())
