"""How each column of a feed was understood, for a person to check against the source."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked
from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.headers import AS_OF_DATE, suggest
from lgd_models.feeds.extract import Origin
from lgd_models.feeds.source_archive import SourceArchive

_LOOKED_AT = 1000


@dataclass(frozen=True)
class Reading:
    """One of our columns. `example` is a cell as found, and `value` is what it was taken to mean."""

    name: str
    heading: str | None
    read_as: str = ""
    example: str | None = None
    value: str | None = None
    empty: int | None = None
    unreadable: int | None = None


def read_column(archive: SourceArchive, name: str) -> tuple[Reading, Blocked | None]:
    """The reading of a column, and what blocks it, if anything does."""
    origin = archive.extract.columns[name]
    try:
        column = archive.column(name, "text" if name == AS_OF_DATE else archive.guess_kind(name) or "code")
    except Blocked as error:
        return Reading(name, origin.heading, "ambiguous", error.findings[0].value), error
    filled = cells.mask(column.values.is_valid()).nonzero()[0]
    found = archive.found(name, filled[:_LOOKED_AT])
    meant = map(cells.cell_text, column.values.take(filled[:_LOOKED_AT]).to_pylist())
    # A cell that changed in the reading shows the most.
    example, value = max(
        zip(found, meant, strict=True), key=lambda pair: pair[0] != pair[1], default=(None, None)
    )
    unreadable = int(column.unreadable.sum())
    read_as = column.read_as if origin.heading else "constant"
    empty = len(archive) - len(filled) - unreadable
    return Reading(
        name, origin.expression or origin.heading, read_as, example, value, empty, unreadable
    ), None


def spare_headings(origins: Mapping[str, Origin], headings: Iterable[str]) -> list[str]:
    """The source's columns that stand for none of the feed's own."""
    claimed = {origin.heading for origin in origins.values() if origin.kind}
    return [heading for heading in dict.fromkeys(headings) if heading and heading not in claimed]


def suggested_columns(feed: str, origins: Mapping[str, Origin], headings: Iterable[str]) -> dict[str, str]:
    """For those of our columns that were not found, the spare heading that each is most likely to be."""
    definition, spare = FEEDS[feed], spare_headings(origins, headings)
    suggested = {}
    for name in (*definition.required, *definition.columns, *([AS_OF_DATE] if definition.dated else [])):
        if name not in origins and name not in suggested and (heading := suggest(name, spare)):
            suggested[name] = heading
            spare.remove(heading)
    return suggested
