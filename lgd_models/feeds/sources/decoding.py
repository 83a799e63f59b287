"""Text files in any encoding, as UTF-8. A file that is UTF-8 already is left where it is."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from lgd_models.feeds.sources.table import Request

BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257")
_DOUBLE_BYTE = ["cp932", "gbk", "cp949", "cp950"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_PUNCTUATION = re.compile(r"[\xa0€£§°©®™«»‘’‚“”„–—…•´]")


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            yield block


def as_utf8(path: Path, label: str, request: Request, scratch: Path) -> tuple[Path, str]:
    """A UTF-8 file with the text of `path`, and the encoding that it had."""
    encoding = _marked(next(blocks(path), b"")) or request.settings.encoding
    if encoding in (None, "utf-8", "utf-8-sig"):
        error = _not_utf8(path)
        if error is None:
            return path, "utf-8"
        # Where letters of UTF-8 precede the fault, a code page would garble them.
        if encoding or error.reason == "unexpected end of data" or _has_utf8(error):
            raise _undecodable(label, "utf-8", error, request)
        encoding = _code_page(path)
        remedy = request.remedy("encoding", "Save it as UTF-8.")
        request.notes.append(f"{label} is not UTF-8 and was read as {encoding}. If that is wrong: {remedy}")
    copy = scratch / "decoded"
    try:
        with copy.open("wb") as file:
            file.writelines(text.encode() for text in codecs.iterdecode(blocks(path), encoding))
    except UnicodeError as error:
        raise _undecodable(label, encoding, error, request) from None
    return copy, encoding


def _marked(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def _not_utf8(path: Path) -> UnicodeDecodeError | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return error
    return None


def _has_utf8(error: UnicodeDecodeError) -> bool:
    """Whether the fault is a stray byte among letters that are good UTF-8."""
    text = bytes(error.object).decode(errors="replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > faults


def _code_page(path: Path) -> str:
    """The Windows code page in which most words look like words, and Western European in a tie.

    General detectors are made for prose. In a table they see a few names among digits, and often miss.
    """
    words: set[bytes] = set()
    for block in blocks(path):
        if not block.isascii():
            words.update(word for word in set(_WORD.findall(block)) if not word.isascii())
        if len(words) > 500:
            break
    scores = {page: sum(_is_wordlike(word.decode(page, "replace")) for word in words) for page in _ALPHABETS}
    best = max(scores, key=scores.__getitem__)
    if 2 * scores[best] > len(words) or max(map(len, words)) < 4:
        return best if scores[best] > 1.1 * scores["cp1252"] else "cp1252"
    from charset_normalizer import from_bytes

    match = from_bytes(b" ".join(sorted(words)), cp_isolation=_DOUBLE_BYTE).best()
    return match.encoding if match else best


def _is_wordlike(text: str) -> bool:
    for word in filter(None, _PUNCTUATION.split(text)):
        if not (word.isalpha() and (word.isupper() or word[1:] == word[1:].lower())):
            return False
        foreign = [letter for letter in word if not letter.isascii()]
        # A Latin word has some plain letters, and a Greek or Cyrillic one has none.
        is_latin = all(letter < "\u0370" for letter in foreign)
        if len(word) > 2 and foreign and is_latin == (len(foreign) == len(word)):
            return False
    return True


def _undecodable(label: str, encoding: str, error: UnicodeError, request: Request) -> Exception:
    if getattr(error, "reason", "") in ("unexpected end of data", "truncated data"):
        return request.blocked(
            "cut_short", f"{label} ends in the middle of a character. Send it again whole."
        )
    near = ""
    if isinstance(error, UnicodeDecodeError):
        around = bytes(error.object[max(error.start - 20, 0) : error.end + 20])
        near = f" near {around.decode(encoding, 'replace')!r}"
    remedy = request.remedy("encoding", "Save it as UTF-8.")
    return request.blocked(
        "unreadable_feed", f"{label} is not valid {encoding} text{near}. Correct it there, or: {remedy}"
    )
