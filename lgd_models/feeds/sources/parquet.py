"""Parquet files, a batch at a time."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.headers import tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable

_DAMAGE = (pa.ArrowException, OSError, ValueError)
_INSTANT = pa.timestamp("us", "UTC")
_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def read_parquet(path: Path, label: str, request: Request) -> Iterator[SourceTable]:
    # Parquet packs a constant column into next to nothing, so it is allowed more than text.
    limit = limits.unpacked_limit(10 * path.stat().st_size)

    def damaged(error: Exception) -> Blocked:
        said = f"{label} is a Parquet file that is cut short or damaged ({str(error).strip()})."
        return request.blocked("cut_short", f"{said} Send it again whole.")

    def batches() -> Iterator[Batch]:
        left = limit
        try:
            for batch in file.iter_batches(BATCH_CELLS // max(len(headings), 1), use_threads=False):
                size = sum(map(_spelled_out, batch.columns))
                left -= size
                if left < 0 or size > 4 * limits.UNPACKED_ALLOWANCE:
                    raise request.too_large(label, limit)
                columns = batch.columns
                yield Batch(
                    [c.cast(_INSTANT) if n in instants else c for n, c in zip(names, columns, strict=True)]
                )
        except _DAMAGE as error:
            raise damaged(error) from None

    try:
        metadata = pq.read_metadata(path)
        request.check_width(label, metadata.num_columns)
        unpacked = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
        if max(unpacked, metadata.num_rows * metadata.num_columns) > limit:
            raise request.too_large(label, limit)
        # Text stays coded until its size is known: one long value may stand for a million rows.
        text = [n for n in range(metadata.num_columns) if _is_coded_text(metadata, n)]
        file = pq.ParquetFile(
            path,
            read_dictionary=[metadata.schema.column(n).path for n in text],
            pre_buffer=False,
            page_checksum_verification=True,
            # In nanoseconds, 9999-12-31 would wrap round to 1816.
            coerce_int96_timestamp_unit="us",
        )
        names, instants = file.schema_arrow.names, _instants(metadata) if request.timezone else set()
        headings = tidy(names)
    except _DAMAGE as error:
        raise damaged(error) from None
    with file:
        yield SourceTable(label, "Parquet", headings, batches())


def _instants(metadata: pq.FileMetaData) -> set[str]:
    """The timestamps that name no zone and are in UTC all the same, as Spark writes them."""
    if not any(key.startswith(b"org.apache.spark.") for key in metadata.metadata or {}):
        return set()
    columns = (metadata.schema.column(n) for n in range(metadata.num_columns))
    return {column.path for column in columns if column.physical_type == "INT96"}


def _is_coded_text(metadata: pq.FileMetaData, position: int) -> bool:
    """Whether a column is text whose rows take no more room than codes would."""
    chunks = (metadata.row_group(n).column(position) for n in range(metadata.num_row_groups))
    return any(
        chunk.physical_type == "BYTE_ARRAY"
        and chunk.has_dictionary_page
        and chunk.total_compressed_size - (chunk.data_page_offset - chunk.dictionary_page_offset)
        < 3 * chunk.num_values
        for chunk in chunks
    )


def _spelled_out(column: pa.Array) -> int:
    if pa.types.is_dictionary(column.type) and column.type.value_type in _TEXT:
        return int(pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0)
    return 0
