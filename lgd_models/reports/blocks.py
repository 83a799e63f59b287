"""The parts of a page. They hold plain text, and come out as escaped HTML or as text for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal
from urllib.parse import urlencode

from markupsafe import Markup

from lgd_models.reports.page import render

Tone = Literal["level", "up", "down"]


@dataclass(frozen=True)
class Hyperlink:
    text: str
    href: str

    @classmethod
    def to(cls, text: object, page: str, /, **query: object) -> "Hyperlink":
        """To one of the LGD pages."""
        return cls(str(text), f"{page}?{urlencode(query)}" if query else page)


@dataclass(frozen=True)
class Light:
    text: str
    colour: str


@dataclass(frozen=True)
class Bar:
    """From `start` to `end`, as shares of its column's width."""

    start: float
    end: float
    tone: Tone = "level"
    text = ""


@dataclass(frozen=True)
class Buttons:
    """Each button leads to the page on which its action is confirmed."""

    buttons: Sequence[Hyperlink]
    links: Sequence[Hyperlink] = ()
    first_is_next: bool = False
    text = ""


Cell = str | Hyperlink | Light | Bar | Buttons


@dataclass(frozen=True)
class Headline:
    text: str
    minor: bool = False


@dataclass(frozen=True)
class Text:
    text: str
    muted: bool = False


@dataclass(frozen=True)
class Links:
    links: Sequence[Hyperlink]


@dataclass(frozen=True)
class Banner:
    colour: str
    text: str
    link: Hyperlink | None = None


@dataclass(frozen=True)
class Lead:
    """The one state with which a page opens."""

    colour: str
    title: str
    lines: Sequence[str]
    buttons: Buttons


@dataclass(frozen=True)
class Calendar:
    """Seven days to a row."""

    header: Sequence[str]
    days: Sequence[tuple[Hyperlink, Light]]


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[tuple[str, str, str]]
    """Each with its name, its figure and a remark."""


@dataclass(frozen=True)
class Lines:
    lines: Sequence[str]


@dataclass(frozen=True)
class Grid:
    """`align` has an l or an r for each column. With `total`, the last row is one."""

    header: Sequence[str]
    align: str
    rows: Sequence[Sequence[Cell]]
    total: bool = False
    subheads: frozenset[int] = field(default_factory=frozenset)
    """Rows that head those below them."""
    marked: frozenset[tuple[int, int]] = field(default_factory=frozenset)
    """Cells, by row and column, to draw the eye to."""


@dataclass(frozen=True)
class Plots:
    images: Sequence[Markup]


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    value: str
    type: Literal["text", "date", "number", "sentence", "hidden"] = "text"
    options: Mapping[str, str] | None = None
    """The values to choose from, each with its text."""
    required: bool = False


@dataclass(frozen=True)
class Form:
    action: str
    fields: Sequence[Field]
    button: str
    method: Literal["get", "post"] = "get"


Block = Headline | Text | Links | Banner | Tiles | Lines | Grid | Plots | Form | Lead | Buttons | Calendar


def as_html(title: str, blocks: Sequence[Block], synthetic: bool, refresh: bool = False) -> str:
    """With `refresh`, the browser loads it anew every few seconds."""
    return render("blocks.html", title=title, blocks=blocks, synthetic=synthetic, refresh=refresh, kind=_kind)


def as_text(blocks: Sequence[Block]) -> str:
    return "\n".join(line.rstrip() for block in blocks for line in _lines(block)).strip("\n")


def spelled_out(name: str) -> str:
    return name.replace("_", " ")


def _kind(part: object) -> str:
    return type(part).__name__


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Headline():
            yield from ("", _one_line(block.text))
        case Text() | Banner():
            yield f"  {_one_line(block.text)}"
        case Lines():
            yield from (f"    {_one_line(line)}" for line in block.lines)
        case Tiles():
            yield from _aligned("lrl", block.tiles)
        case Grid():
            yield from _aligned(block.align, [block.header, *block.rows] if any(block.header) else block.rows)


def _aligned(align: str, rows: Sequence[Sequence[Cell]]) -> Iterator[str]:
    texts = [[_one_line(cell if isinstance(cell, str) else cell.text) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = zip(row, align, widths, strict=True)
        yield "  " + "  ".join(text.rjust(n) if side == "r" else text.ljust(n) for text, side, n in cells)


def _one_line(text: str) -> str:
    """A line break in a feed's text must not start what looks like a line of ours."""
    return "\\n".join(text.splitlines())
