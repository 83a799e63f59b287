"""Finds the header of a table, and matches its headings to our columns."""

import difflib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from lgd_models.config.documents import unknown
from lgd_models.config.feed_schema import ColumnType, Feed
from lgd_models.config.feeds import FeedSettings, TableSettings, section
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.columns.cells import BLANKS, cell_text
from lgd_models.feeds.columns.synonyms import SYNONYMS
from lgd_models.feeds.extract import Origin
from lgd_models.findings import Finding
from lgd_models.values import name_key

AS_OF_DATE = "as_of_date"
CHANGE = "change"


class MissingColumns(Blocked):
    """Carries what was found, from which `lgd check` suggests a mapping."""

    headings: list[str]
    origins: dict[str, Origin]


def tidy(cells: Iterable[object]) -> list[str]:
    return [(cell_text(cell) or "").strip(BLANKS) for cell in cells]


def find_header(rows: Sequence[Sequence[str]], wanted: frozenset[str]) -> tuple[int, tuple[int, int]]:
    """The position of the header among the first rows, and a score by which to compare ways of reading.

    It is the first row with the most wanted names, else the first that is about as full as the fullest.
    """
    known = [len(wanted.intersection(name_key(cell) for cell in row if len(cell) < 200)) for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    # A title may mention one column, so a match counts for more in a row as wide as the table.
    scores = [(count, 2 * width > max(filled)) for count, width in zip(known, filled, strict=True)]
    position = scores.index(max(scores))
    if not known[position]:
        widths = Counter(len(row) for row, width in zip(rows, filled, strict=True) if width)
        usual = max(widths, key=lambda width: (widths[width], width), default=0)
        position = next((n for n, row in enumerate(rows) if len(row) >= usual and scores[n][1]), position)
    return position, (known[position], filled[position])


def given_headings(settings: TableSettings, width: int) -> list[str] | None:
    """The headings of a table that has none of its own, with an empty one for each column beyond a list."""
    if settings.header is True:
        return None
    if settings.header is False:
        return [str(number) for number in range(1, width + 1)]
    return [*tidy(settings.header), *[""] * (width - len(settings.header))]


def computed_heading(ours: str) -> str:
    return f"{ours} (computed)"


def our_names(name: str, feed: Feed, settings: FeedSettings) -> FeedSettings:
    """The settings with our columns spelled our way. Refuses a column that the feed cannot have."""
    known = {name_key(column): column for column in kinds(feed, settings)}
    respelled = {}
    for setting in ("columns", "constants", "computed", "values"):
        table = getattr(settings, setting)
        for ours in table:
            if name_key(ours) not in known and not feed.keeps_extras:
                raise UsageError(
                    f"lgd.toml, feeds.{name}.{setting}: {unknown('column', ours, known.values())}"
                )
        respelled[setting] = {known.get(name_key(ours), ours): value for ours, value in table.items()}
    if settings.mode == "delta" and not feed.identity:
        raise UsageError(f"lgd.toml, feeds.{name}.mode: this feed cannot be a delta. Remove the setting.")
    return settings.model_copy(update=respelled)


def misspelt(feed: Feed, settings: FeedSettings, present: Sequence[str]) -> dict[str, str]:
    """Further columns in the settings that are nearly named as one of the feed's own, which is absent.

    It may be meant, as county beside country, so this is no error.
    """
    absent = [name for name in feed.columns if name not in present]
    named = (*settings.columns, *settings.constants, *settings.computed)
    further = [name for name in named if name not in feed.columns]
    near = {name: difflib.get_close_matches(name.casefold(), absent, 1, 0.88) for name in further}
    return {name: matches[0] for name, matches in near.items() if matches}


def kinds(feed: Feed, settings: FeedSettings) -> dict[str, ColumnType]:
    """The feed's own columns, and those that say which day and what change a row is."""
    columns: dict[str, ColumnType] = (
        {**feed.columns, AS_OF_DATE: "date"} if feed.dated else dict(feed.columns)
    )
    return {**columns, CHANGE: "code"} if settings.mode == "delta" else columns


def match_columns(
    name: str,
    feed: Feed,
    settings: FeedSettings,
    label: str,
    headings: list[str],
    expected: Iterable[str],
    operands: Mapping[str, str],
) -> dict[str, Origin]:
    """Where each of our columns comes from. Raises MissingColumns for all that should be there.

    `operands` has the headings that expressions read, each with the setting of one that does.
    """
    theirs = {name_key(heading): heading for heading in reversed(headings) if name_key(heading)}
    repeats = Counter(map(name_key, headings))
    own = kinds(feed, settings)
    extras = headings if feed.keeps_extras else []
    values = {name_key(ours): table for ours, table in settings.values.items()}
    origins: dict[str, Origin] = {}
    taken = {""}
    for ours in (*own, *settings.columns, *settings.constants, *settings.computed, *extras):
        if name_key(ours) in taken:
            continue
        taken.add(name_key(ours))
        key = name_key(settings.columns.get(ours, ours))
        table = {found: cell_text(meant) or "" for found, meant in values.get(name_key(ours), {}).items()}
        if ours in settings.constants:
            origins[ours] = Origin(constant=cell_text(settings.constants[ours]), kind=own.get(ours))
        elif expression := settings.computed.get(ours):
            heading = computed_heading(ours)
            origins[ours] = Origin(heading=heading, expression=expression, kind=own.get(ours), values=table)
        elif key in theirs:
            repeated = repeats[key] > 1
            origins[ours] = Origin(heading=theirs[key], kind=own.get(ours), values=table, repeated=repeated)

    problems = _absent(name, feed, settings, label, headings, origins, expected)
    place = f"{section(name, settings.name)} in lgd.toml"
    for heading, setting in ({**dict.fromkeys(settings.where, "where"), **operands}).items():
        if name_key(heading) not in theirs:
            remedy = f"It is named in {setting}. Restore it, or correct that under {place}."
            problems.append(missing_column(name, label, heading, headings, remedy))
    always = own.keys() - set(feed.under_regime) | settings.columns.keys()
    used = [origin.heading for ours, origin in origins.items() if ours in always]
    for key in dict.fromkeys(name_key(heading) for heading in (*used, *settings.where, *operands) if heading):
        if repeats[key] > 1:
            message = f'{label} has {repeats[key]} columns named "{theirs[key]}". Keep one of them.'
            problems.append(Finding(feed=name, column=theirs[key], rule="repeated_column", message=message))
    if problems:
        error = MissingColumns("\n".join(problem.message for problem in problems), problems)
        error.headings, error.origins = headings, origins
        raise error
    return origins


def _absent(
    name: str,
    feed: Feed,
    settings: FeedSettings,
    label: str,
    headings: list[str],
    origins: dict[str, Origin],
    expected: Iterable[str],
) -> list[Finding]:
    place = f"{section(name, settings.name)} in lgd.toml"
    present = set(map(name_key, origins))
    claimed = {origin.heading for origin in origins.values() if origin.kind}
    free = [heading for heading in headings if heading and heading not in claimed]
    problems = {}
    for ours in (*settings.columns, *feed.required, *settings.values, *expected):
        if name_key(ours) in present or ours in problems:
            continue
        mapping = f"Add it, or give it with columns or constants under {place}."
        if example := suggest(ours, free):
            mapping = f'If it is "{example}", set columns = {{ {ours} = "{example}" }} under {place}.'
        if ours in settings.columns:
            remedy = f"It is mapped to {ours}. Restore it, or correct columns under {place}."
        elif ours in feed.required:
            remedy = f"It is required. {mapping}" if feed.key else "Add it."
        elif ours in settings.values:
            remedy = f"It is named under values. {mapping}"
        else:
            remedy = f"It was read on the previous date. {mapping}"
            remedy += f' If it is gone for good, set constants = {{ {ours} = "" }}.'
        problems[ours] = missing_column(name, label, ours, free, remedy, settings.columns.get(ours))
    return list(problems.values())


def missing_column(
    feed: str, label: str, name: str, headings: Sequence[str], remedy: str, heading: str | None = None
) -> Finding:
    nearest = suggest(heading or name, headings)
    hint = f' (the nearest is "{nearest}")' if nearest and f'"{nearest}"' not in remedy else ""
    message = f'{label} has no column "{heading or name}"{hint}. {remedy}'
    return Finding(feed=feed, column=name, rule="missing_column", message=message)


def suggest(name: str, headings: Sequence[str]) -> str | None:
    """The heading most likely to mean `name`. Only ever a suggestion: nothing is read on its strength."""
    terms = (name_key(name), *SYNONYMS.get(name, ()))

    def likeness(heading: str) -> float:
        key = name_key(heading)[:100]
        if key in terms:
            return 2 - terms.index(key) / 100
        inside = [0.95 - rank / 100 for rank, term in enumerate(terms) if len(term) > 4 and term in key]
        return max([*inside, difflib.SequenceMatcher(None, terms[0], key).ratio()])

    best = max(headings, key=likeness, default=None)
    return best if best and likeness(best) >= 0.75 else None
