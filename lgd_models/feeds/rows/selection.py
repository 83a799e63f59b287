"""Which of the rows read make up the book: `where`, and what remains of the previous book after a delta."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.config.feeds import FeedSettings
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.archive_file import RowsFile, stored_fields
from lgd_models.feeds.columns import cells
from lgd_models.feeds.extract import BROKEN, PART, ROW, Extract
from lgd_models.values import Mask, category_key, name_key


def chosen(archive: Archive, settings: FeedSettings) -> Mask:
    """The rows that `where` keeps. A broken row stays, since its fields may have shifted."""
    keep = np.ones(len(archive), bool)
    for heading, values in settings.where.items():
        codes = cells.recoded(archive.stored(name_key(heading), coded=True), category_key)
        wanted = pa.array([category_key(value) or None for value in values], pa.string())
        keep &= cells.mask(pc.is_in(codes, wanted))
    return keep | archive.broken() if settings.where else keep


def rewrite(
    staged: Archive, keep: Mask, previous: Archive | None = None, carried: Mask | None = None
) -> Extract:
    """Replaces the staged file by the `carried` rows of the previous book and the rows to `keep`."""
    extract = staged.extract
    parts = []
    with RowsFile(staged.folder / f"{extract.feed}.kept", stored_fields(extract.columns, ())) as file:
        if previous is not None and carried is not None:
            used = np.unique(previous.stored(PART).to_numpy()[carried])
            parts = [previous.extract.parts[n] for n in used]
            for batch in _rows(previous, carried):
                numbers = np.searchsorted(used, batch[PART].to_numpy()).astype(np.int32)
                own = {ROW: batch[ROW], PART: numbers, BROKEN: batch[BROKEN]}
                file.write(pa.record_batch(_renamed(batch, previous.extract, extract) | own, file.schema))
        for batch in _rows(staged, keep):
            columns = {name: batch[name] for name in file.schema.names}
            file.write(pa.record_batch(columns | {PART: batch[PART].to_numpy() + len(parts)}, file.schema))
    file.path.replace(staged.folder / extract.rows_file)
    return extract.model_copy(update={"rows": file.rows, "parts": [*parts, *extract.parts]})


def _rows(archive: Archive, keep: Mask) -> Iterator[pa.RecordBatch]:
    start = 0
    with pq.ParquetFile(archive.folder / archive.extract.rows_file, pre_buffer=False) as file:
        for batch in file.iter_batches(2**21 // len(file.schema_arrow), use_threads=False):
            yield batch.filter(keep[start : start + len(batch)])
            start += len(batch)


def _renamed(batch: pa.RecordBatch, old: Extract, new: Extract) -> dict[str, pa.Array]:
    """The previous book's columns under today's headings, matched by our names."""
    before = {name_key(name): origin for name, origin in old.columns.items()}
    columns = {}
    for name, origin in new.columns.items():
        field, was = name_key(origin.heading or ""), before.get(name_key(name))
        if field and was and field not in columns:
            constant = pa.scalar(was.constant or None, pa.string())
            columns[field] = batch[name_key(was.heading)] if was.heading else pa.repeat(constant, len(batch))
    return {field: pa.nulls(len(batch), pa.string()) for field in stored_fields(new.columns, ())} | columns


def write_removed(
    staged: Archive, key: str, left: Mask, keep: Mask, previous: Archive | None, path: Path
) -> None:
    """Lists the exposures or defaults that have left. Those of earlier deltas stay, as their links may."""
    ids = cells.whole(staged.column(key, "id").values)
    earlier = [previous.removed()] if previous is not None else []
    gone = pa.concat_arrays([*earlier, ids.filter(left)]).drop_null().unique()
    # The few that are gone are hashed, rather than the many that stay.
    back = ids.filter(keep & cells.mask(pc.is_in(ids, gone)))
    pq.write_table(pa.table({key: gone.filter(pc.invert(pc.is_in(gone, back)))}), path)
