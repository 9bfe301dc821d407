"""From a file's bytes to text. This is the one place that deals with encodings."""

import codecs
import os
import re
import unicodedata
from typing import Any

from ..errors import ProblemError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f](?:[^\x00-\x7f]|[A-Za-z])*")


def file_path(path: Any) -> str:
    try:
        return os.fsdecode(path)
    except TypeError:
        raise ProblemError(f"expected the path of a file, got {shown(path)}") from None


def read_bytes(path: str, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise ProblemError(f"the file is larger than the limit of {limit // 2**20} MB")
    return data


def _script(character: str) -> str:
    return unicodedata.name(character, "?").split()[0]


def _plausible(word: str, page: str) -> bool:
    """Whether people who use this code page write words like this one."""
    foreign = [c for c in word if not c.isascii()]
    letters = [c for c in foreign if c.isalpha() and c not in "µºª"]
    plain = len(word) - len(foreign)
    if page == "gbk":
        # A Western accent and the letter after it make a rare character, outside GB2312.
        return all(c.encode("gb2312", "ignore") for c in foreign)
    if (
        any(c in "¤¦¨ª¬\xad¯´¶¸¹¿¡þÞðÐ" for c in foreign)
        or not word.replace("\xa0", "").isprintable()
    ):
        return False
    if letters and len(letters) < len(foreign) and not plain:
        return False
    if page == "cp1251":
        cased = word.islower() or word.istitle() or word.isupper()
        return not letters or (
            not plain and cased and all(_script(c) == "CYRILLIC" for c in letters)
        )
    return len(foreign) <= 2 if not letters else len(word) == 1 or len(letters) <= 1.5 * plain


def _guess(data: bytes) -> tuple[str, str]:
    """The text and the name of the code page under which most words look like words."""
    readings = []
    for page in ("cp1252", "gbk", "cp1251"):
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        words = _WORD.findall(text[:1_000_000]) or _WORD.findall(text)
        readings.append((sum(_plausible(word, page) for word in words) / len(words), page, text))
    best = max(readings, key=lambda reading: reading[0], default=None)
    if best is None:
        raise ProblemError("its encoding is unknown; save it as UTF-8, or name the encoding")
    return best[2], best[1]


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) // 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ProblemError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeError as error:
        if encoding:
            raise ProblemError(f"it is not valid {encoding} text: {error}") from None
        text, guessed = _guess(data)
    if "\0" in text:
        raise ProblemError("it is not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, guessed


def guess_warning(path: str, text: str, page: str) -> str:
    example = next(iter(_WORD.findall(text)), "")
    return (
        f"{path} is not UTF-8, and was read as {page} (for example {shown(example)}). If that looks "
        "wrong, save it as UTF-8 or name its encoding; numbers are not affected."
    )
