"""Which feed a sample is, and the settings that would connect it. Nothing here is more than a guess."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.feed_schema import AMOUNTS, FEEDS, FRACTIONS, ColumnType
from lgd_models.feeds.columns import absence, cells, currencies
from lgd_models.feeds.columns.cells import Ambiguous
from lgd_models.feeds.columns.census import Census, shapes
from lgd_models.feeds.columns.dates import read_dates
from lgd_models.feeds.columns.headers import AS_OF_DATE, suggest
from lgd_models.feeds.columns.numbers import Style, read_numbers
from lgd_models.feeds.columns.synonyms import CODE_WORDS, FILE_WORDS
from lgd_models.feeds.survey.samples import FileSample
from lgd_models.values import name_key

_MONTH_FORMATS = ("%b-%Y", "%b %Y", "%m/%Y", "%Y-%m", "%m%Y", "%Y%m")
_SHOWN = 30


@dataclass(frozen=True)
class Line:
    """One setting, by the path of its key. A guess has its `reason`, and a `gap` is for a person to fill."""

    key: tuple[str, ...]
    value: object
    reason: str = ""
    gap: str = ""


@dataclass
class SourceDraft:
    """`columns` has the likely heading of each of our columns, in the sample or in the one that it joins."""

    feed: str
    sample: FileSample
    columns: dict[str, str]
    joined: FileSample | None = None
    on: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> pa.Array:
        if name not in self.columns:
            return pa.array([], pa.string())
        found = {**(self.joined.columns if self.joined else {}), **self.sample.columns}[self.columns[name]]
        return found.drop_null()

    def distinct(self, name: str) -> list[str]:
        return list(self.text(name).unique().to_pylist())


def proposals_for(samples: Sequence[FileSample]) -> list[SourceDraft]:
    """One for each sample that resembles a feed. Links and their items become one source, with a join."""
    proposals = [proposal for sample in samples if (proposal := _best(sample))]
    if samples and not any(each.feed == "exposures" for each in proposals):
        taken = {id(each.sample) for each in proposals}
        spare = [sample for sample in samples if id(sample) not in taken]
        proposals += [SourceDraft("exposures", sample, _mapped("exposures", sample)) for sample in spare[:1]]
    parts = [each for each in proposals if each.feed == "collateral" and "collateral_id" in each.columns]
    items = [each for each in parts if "exposure_id" not in each.columns and "market_value" in each.columns]
    for links in (
        each for each in parts if "exposure_id" in each.columns and "market_value" not in each.columns
    ):
        if items:
            known = set(links.distinct("collateral_id"))
            item = max(items, key=lambda each: len(known.intersection(each.distinct("collateral_id"))))
            links.joined, links.on = (
                item.sample,
                {links.columns["collateral_id"]: item.columns["collateral_id"]},
            )
            links.columns = item.columns | links.columns
            proposals = [each for each in proposals if each is not item]
    return proposals


def _best(sample: FileSample) -> SourceDraft | None:
    name = f"{sample.path.name} {sample.sheet}".casefold()

    def likeness(proposal: SourceDraft) -> float:
        feed = FEEDS[proposal.feed]
        exact = {ours for ours, theirs in proposal.columns.items() if name_key(ours) == name_key(theirs)}
        found = sum(1 if ours in exact else 0.7 for ours in feed.required if ours in proposal.columns)
        places = [name.rfind(word) for word in FILE_WORDS[proposal.feed]]
        # In loan_collateral.csv it is the last word that counts.
        by_name = 0.5 + max(places) / 1000 if max(places) >= 0 else 0
        # In doubt, a table with one row for each loan is the book.
        is_book = proposal.feed == "exposures" and _is_unique(proposal.text("exposure_id"))
        return found / len(feed.required) + by_name + len(exact) / 100 + 0.15 * is_book

    best = max((SourceDraft(feed, sample, _mapped(feed, sample)) for feed in FEEDS), key=likeness)
    return best if likeness(best) >= 0.5 else None


def _is_unique(ids: pa.Array) -> bool:
    return bool(len(ids.unique()) >= 0.9 * len(ids))


def _mapped(feed: str, sample: FileSample) -> dict[str, str]:
    """A heading is taken on its likeness only if its cells could be that column's."""
    definition = FEEDS[feed]
    kinds: dict[str, ColumnType] = definition.columns | ({AS_OF_DATE: "date"} if definition.dated else {})
    by_key = {name_key(heading): heading for heading in sample.columns}
    mapped = {ours: by_key[name_key(ours)] for ours in kinds if name_key(ours) in by_key}
    for ours in dict.fromkeys(
        (*definition.required, *definition.common_columns, *kinds.keys() & {AS_OF_DATE})
    ):
        spare = [heading for heading in sample.columns if heading not in mapped.values()]
        while ours not in mapped and (heading := suggest(ours, spare)):
            spare.remove(heading)
            if _could_be(ours, kinds[ours], sample.columns[heading].drop_null()):
                mapped[ours] = heading
    return mapped


def _could_be(name: str, kind: ColumnType, text: pa.Array) -> bool:
    text = absence.without_codes(text, ["ND5"], name)[0].drop_null()
    if not len(text):
        return False
    if kind == "date":
        return bool(_month_format(text)) or any(_reads(read_dates(text, order)) for order in ("dmy", "mdy"))
    if kind == "number":
        text = currencies.split_signs(text)[0]
        columns = (
            read_numbers(text, Style(decimal=mark, percent=name in FRACTIONS, sides=True)) for mark in ".,"
        )
        return any(_reads(each) and _is_plausible(name, each.values) for each in columns)
    pattern = {"currency": "^[A-Za-z]{3}$", "country": "^[A-Za-z]{2,3}$"}.get(name, "^")
    return bool(cells.mask(pc.match_substring_regex(text, pattern)).mean() > 0.8)


def _is_plausible(name: str, numbers: pa.Array) -> bool:
    """A fraction is at most 1, and a balance or a value is not mostly 0."""
    if name in FRACTIONS:
        return bool(pc.max(numbers).as_py() <= 1)
    return (
        name not in {feed.total for feed in FEEDS.values()}
        or cells.mask(pc.not_equal(numbers, 0)).mean() >= 0.5
    )


def _reads(column: cells.TypedColumn) -> bool:
    return bool(column.unreadable.mean() < 0.2 and column.values.null_count < len(column.unreadable))


def _month_format(text: pa.Array) -> str | None:
    if not len(text):
        return None
    if any(_reads(read_dates(text, order)) for order in ("dmy", "mdy")) and not _are_months(text):
        return None
    return next((written for written in _MONTH_FORMATS if _reads(read_dates(text, None, [written]))), None)


def _are_months(text: pa.Array) -> bool:
    """62024 is also a spreadsheet's day, in 2069."""
    return bool(cells.mask(pc.match_substring_regex(text, r"^[01]?\d(19|20)\d\d$")).all())


def lines_of(proposal: SourceDraft, codes: Mapping[str, Collection[str]]) -> Iterator[Line]:
    """`codes` has our values of each column that has a fixed list of them."""
    yield from _notation(proposal)
    yield from _columns(proposal)
    for name in (name for name in proposal.columns if name in codes):
        yield from _values(name, proposal.distinct(name), codes[name])
    status = suggest("status", list(proposal.sample.columns)) if proposal.feed == "exposures" else None
    if status and 1 < len(values := proposal.sample.distinct(status)) <= _SHOWN:
        yield Line(("where", status), values, gap="if some of these are repaid, keep only the others")


def _columns(proposal: SourceDraft) -> Iterator[Line]:
    feed, sample = FEEDS[proposal.feed], proposal.sample
    for ours, heading in proposal.columns.items():
        if name_key(ours) != name_key(heading):
            example = "".join(proposal.text(ours)[:1].to_pylist())
            yield Line(("columns", ours), heading, f'by its name. It starts with "{example[:30]}"')
    spare = [heading for heading in sample.columns if heading not in proposal.columns.values()]
    for ours in (name for name in feed.required if name not in proposal.columns):
        if ours in CODE_WORDS:
            gap = f"no column looks like {ours}, which is required. Map one, or give all rows one value"
            yield Line(("constants", ours), "corporate" if ours == "exposure_class" else "", gap=gap)
            continue
        fitting = [h for h in spare if _could_be(ours, feed.columns[ours], sample.columns[h].drop_null())]
        shown = ", ".join(f'"{heading}" ({sample.distinct(heading)[0][:20]})' for heading in fitting[:12])
        gap = f"no heading looks like {ours}, which is required." + (
            f" It could be {shown}" if shown else " Add it"
        )
        yield Line(("columns", ours), "", gap=gap)
    amount = proposal.text(feed.total or "")
    signs = currencies.split_signs(amount)[1]
    if (
        signs is not None
        and "currency" not in proposal.columns
        and currencies.is_uniform(Census.of([amount], shapes))
    ):
        sign = signs.drop_null()[0].as_py()
        yield Line(("constants", "currency"), currencies.named_by(sign)[0], f"its amounts are marked {sign}")


def _values(name: str, found: Sequence[str], ours: Collection[str]) -> Iterator[Line]:
    known = set(map(name_key, ours))
    for value in [value for value in found if name_key(value) not in known and value != "ND5"][:_SHOWN]:
        words = re.split(r"\W+|_", value.casefold())
        fits = (
            code for code, stems in CODE_WORDS[name].items() if any(word.startswith(stems) for word in words)
        )
        if meant := next((code for code in fits if code in ours), None):
            yield Line(("values", name, value), meant, "by its wording")
        else:
            yield Line(("values", name, value), "", gap=f"say which of ours each is: {', '.join(ours)}")


def _notation(proposal: SourceDraft) -> Iterator[Line]:
    kinds = FEEDS[proposal.feed].columns | {AS_OF_DATE: "date"}
    texts = {
        name: absence.without_codes(proposal.text(name), ["ND5"], name)[0].drop_null()
        for name in proposal.columns
    }
    if any("ND5" in proposal.distinct(name) for name in proposal.columns):
        yield Line(("empty",), ["ND5"], 'ESMA\'s code for "not applicable". ND1 to ND4 stay unknown')
    dates = [text for name, text in texts.items() if kinds[name] == "date"]
    if months := list(dict.fromkeys(filter(None, map(_month_format, dates)))):
        yield Line(("date_format",), months, "dates with no day. List the formats of its other dates too")
    readings: Counter[str] = Counter()
    doubts: dict[str, str] = {}
    for name, text in texts.items():
        try:
            if kinds[name] == "date" and not months:
                readings[read_dates(text).read_as] += 1
            elif kinds[name] == "number" and name not in FRACTIONS:
                style = Style(point=proposal.sample.point, amount=name in AMOUNTS, sides=True)
                readings[read_numbers(currencies.split_signs(text)[0], style).read_as] += 1
        except Ambiguous as doubt:
            doubts[doubt.setting.partition(" ")[0]] = (
                f"in {proposal.columns[name]}, {doubt.doubt} Set {doubt.setting}"
            )
    shown = {
        "decimal": {"number, decimal comma": ",", "number, decimal point": "."},
        "date_order": {"date, day first": "dmy", "date, month first": "mdy"},
    }
    for key, meanings in shown.items():
        seen = {value: read_as for read_as, value in meanings.items() if readings[read_as]}
        if len(seen) == 1:
            [(value, read_as)] = seen.items()
            yield Line((key,), value, f"a column shows this ({read_as})")
        elif key in doubts:
            yield Line((key,), next(iter(meanings.values())), gap=doubts[key])
