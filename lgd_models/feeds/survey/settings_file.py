"""A first lgd.toml for a bank's files, in which each guess is marked and each gap explained."""

import json
import os
import re
import textwrap
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from pathlib import Path

from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.sources.files import find_files
from lgd_models.feeds.survey.proposals import Line, SourceDraft, lines_of, proposals_for
from lgd_models.feeds.survey.samples import FileSample, samples_of

_DATE = re.compile(r"(?<!\d)(20\d\d)([-_./]?)([01]\d)\2([0-3]\d)(?!\d)")
_INTRODUCTION = "# Check each line that is marked GUESS, and fill in each one that is marked TO DO."


@dataclass(frozen=True)
class SettingsFile:
    """`as_of` is the date in the files' names, if they have one."""

    text: str
    as_of: date | None

    @property
    def guesses(self) -> int:
        return self.text.count("# GUESS:")

    @property
    def gaps(self) -> int:
        return self.text.count("# TO DO:")


def propose(
    paths: Sequence[Path], home: Path, starter: str, codes: Mapping[str, Collection[str]]
) -> SettingsFile:
    """`starter` is the commented lgd.toml, whose paragraphs on the feeds that were found are replaced."""
    samples, left = list[FileSample](), list[str]()
    # Files that differ only in their date are one source.
    for path in {_pattern(path, home): path for path in paths}.values():
        if not (found := find_files(str(path), Path())):
            raise UsageError(f"{path} is not a file. Check the path.")
        try:
            samples += [replace(sample, path=path) for sample in samples_of(found[0])]
        except Blocked as error:
            left.append(_comment(f"TO DO: {error}"))
    proposals = proposals_for(samples)
    used = {id(sample) for each in proposals for sample in (each.sample, each.joined)}
    for sample in (sample for sample in samples if id(sample) not in used):
        what = f"{_pattern(sample.path, home)} ({sample.form})"
        left.append(
            _comment(f"TO DO: {what} looks like no feed. It has {', '.join(list(sample.columns)[:20])}.")
        )
    if not any(each.feed == "exposures" for each in proposals):
        left.append(
            _comment("TO DO: no file looks like the exposures, which are required. Give their path below.")
        )
    paragraphs = [_INTRODUCTION, *_paragraphs(starter, proposals, home, codes, left)]
    return SettingsFile(
        "\n\n".join(paragraphs) + "\n",
        max(filter(None, (_date_in(path, home) for path in paths)), default=None),
    )


def _paragraphs(
    starter: str,
    proposals: Sequence[SourceDraft],
    home: Path,
    codes: Mapping[str, Collection[str]],
    left: list[str],
) -> Iterator[str]:
    found, currency = {each.feed for each in proposals}, _written(_currency(proposals))
    for paragraph in starter.strip().split("\n\n"):
        feed = "".join(re.findall(r"^(?:# )?\[feeds\.(\w+)\]", paragraph, re.MULTILINE)[:1])
        if feed == "exposures":
            yield from ["\n".join(left)] if left else []
            for name in (name for name in FEEDS if name in found):
                yield from _sources(name, proposals, home, codes)
        if feed not in found:
            yield re.sub(r"^reporting_currency = .*", lambda _: currency, paragraph, flags=re.MULTILINE)


def _currency(proposals: Sequence[SourceDraft]) -> Line:
    books = (each for each in proposals if each.feed == "exposures")
    named = Counter(code.upper() for each in books for code in each.text("currency").to_pylist())
    named.update(
        str(line.value)
        for each in proposals
        for line in lines_of(each, {})
        if line.key == ("constants", "currency")
    )
    for code, _ in named.most_common():
        if re.fullmatch("[A-Z]{3}", code):
            return Line(("reporting_currency",), code, "the commonest in the exposures")
    return Line(("reporting_currency",), "EUR", "the files name no currency, so their amounts count as this")


def _sources(
    feed: str, proposals: Sequence[SourceDraft], home: Path, codes: Mapping[str, Collection[str]]
) -> Iterator[str]:
    own = [each for each in proposals if each.feed == feed]
    for proposal, name in zip(own, _names(own), strict=True):
        lines = [Line(("name",), name)] if len(own) > 1 else []
        lines += [*_place(proposal.sample, home), *_prefix(proposal, proposals)]
        if proposal.joined:
            join = {line.key[0]: line.value for line in _place(proposal.joined, home)}
            [(ours, theirs)] = proposal.on.items()
            on = ours if ours == theirs else proposal.on
            lines.append(
                Line(("join",), [join | {"on": on}], "this file has the links, and that one the items")
            )
        head = f"[[feeds.{feed}]]" if len(own) > 1 else f"[feeds.{feed}]"
        about = _comment(f"GUESS: the {feed} feed, by the file's name and headings ({proposal.sample.form}).")
        yield "\n".join(
            [about, head, *_all_written([*lines, *lines_of(proposal, codes)]), *_lacking(proposal)]
        )


def _names(proposals: Sequence[SourceDraft]) -> list[str]:
    """From the words that tell the files apart."""
    words = [_words(each.sample) for each in proposals]
    names = [
        "_".join([word for word in own if not all(word in other for other in words)])[:40] for own in words
    ]
    is_clear = all(names) and len(set(names)) == len(names)
    return names if is_clear else [f"source_{number}" for number in range(1, len(names) + 1)]


def _words(sample: FileSample) -> list[str]:
    name = f"{sample.path.parent.name} {sample.path.name.partition('.')[0]} {sample.sheet}"
    return re.findall(r"[^\W_]+", _DATE.sub(" ", name).casefold())


def _prefix(proposal: SourceDraft, proposals: Sequence[SourceDraft]) -> Iterator[Line]:
    """Where two books number their loans alike, each gets a prefix, and so do the files that refer to it."""
    books = [each for each in proposals if each.feed == "exposures"]
    ids = [set(book.distinct("exposure_id")) for book in books]
    if "id" not in FEEDS[proposal.feed].columns.values() or len(set().union(*ids)) == sum(map(len, ids)):
        return
    names, own = _names(books), set(proposal.distinct("exposure_id"))

    def likeness(number: int) -> tuple[bool, bool, int]:
        named = set(names[number].split("_")) <= set(_words(proposal.sample))
        return books[number] is proposal, named, len(own & ids[number])

    name = names[max(range(len(books)), key=likeness)]
    reason = (
        "the books number their loans alike"
        if proposal.feed == "exposures"
        else f"it is about the loans of {name}"
    )
    yield Line(("id_prefix",), f"{name}-", reason)


def _place(sample: FileSample, home: Path) -> Iterator[Line]:
    pattern = _pattern(sample.path, home)
    yield Line(("path",), pattern, "the date in it is the as-of date" if "{as_of" in pattern else "")
    for key, (value, reason) in sample.layout.items():
        yield Line((key,), value, reason)


def _relative(path: Path, home: Path) -> str:
    path = Path(os.path.abspath(path))  # noqa: PTH100  A link is the name that the bank chose.
    return (path.relative_to(home) if path.is_relative_to(home) else path).as_posix()


def _date_in(path: Path, home: Path) -> date | None:
    for year, _, month, day in _DATE.findall(_relative(path, home))[::-1]:
        with suppress(ValueError):
            return date(int(year), int(month), int(day))
    return None


def _pattern(path: Path, home: Path) -> str:
    day = _date_in(path, home)

    def placeholder(found: re.Match[str]) -> str:
        written = found[2].join(("%Y", "%m", "%d"))
        if not day or found[0] != format(day, written):
            return found[0]
        return "{as_of}" if found[2] == "-" else f"{{as_of:{written}}}"

    return _DATE.sub(placeholder, re.sub("[{}]", "?", _relative(path, home)))


def _lacking(proposal: SourceDraft) -> Iterator[str]:
    if absent := [name for name in FEEDS[proposal.feed].common_columns if name not in proposal.columns]:
        yield _wrapped(f"No heading looks like: {', '.join(absent)}. Map those that the file has.")


def _all_written(lines: Sequence[Line]) -> Iterator[str]:
    """Lines with one gap share its explanation."""
    for gap, same in groupby(lines, lambda line: line.gap):
        yield from [_wrapped(f"TO DO: {gap}.")] if gap else []
        yield from map(_written, same)


def _wrapped(text: str) -> str:
    return textwrap.fill(
        _comment(text), 110, subsequent_indent="#   ", break_long_words=False, break_on_hyphens=False
    )


def _written(line: Line) -> str:
    setting = f"{'.'.join(map(_key, line.key))} = {_value(line.value)}"
    if line.gap:
        return f"# {setting}"
    return f"{setting}  {_comment(f'GUESS: {line.reason}')}" if line.reason else setting


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    """On one line, whatever a file's cells hold."""
    return "# " + re.sub(r"[\x00-\x20\x7f\x85\u2028\u2029]+", " ", text)
