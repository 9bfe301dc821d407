"""From a file's bytes to text. This is the one place that deals with encodings."""

import codecs
import itertools
import re

from ..errors import ProblemError, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\x00-\x7f][^\x00-@\[-`{-\x7f]*+")


def read_bytes(path: str, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > limit:
        raise ProblemError(f"the file is larger than the limit of {limit // 2**20} MB")
    return data


def _plausible(word: str, page: str) -> float:
    """From 0 to 1, how like a word of the people who use this code page it is."""
    foreign = [c for c in word if not c.isascii()]
    if page == "gbk":
        # A Western accent and the letter after it make a rare character, outside GB2312.
        return all(c.encode("gb2312", "ignore") for c in foreign)
    if page == "cp932":
        return (
            0.9
            * bool(re.search("[\u3041-\u30ff]", word))
            * (not re.search("[\uff61-\uff9f]", word))
        )
    if page == "cp1251":
        return (1 if len(word) > 2 else 0.5) * bool(re.fullmatch("[А-ЯЁ]?[а-яё]*", word))
    letters = [c for c in foreign if c.isalpha() and c not in "µºª"]
    plain = len(word) - len(foreign)
    if any(c in "¤¦¨ª¬\xad¯´¶¸¹¿¡þÞðÐ" for c in foreign):
        return 0
    return len(foreign) <= 2 if not letters else len(word) == 1 or len(letters) <= 1.5 * plain


def _guess(data: bytes) -> tuple[str, str]:
    """The text and the name of the code page under which most words look like words."""
    mended = data[:1_000_000].decode("utf-8", "replace")
    if (
        0
        < 4 * mended.count("\ufffd")
        < len(re.findall("[\x80-\u024f\u0370-\u04ff\u2000-\ufff0]", mended))
    ):
        line = mended.count("\n", 0, mended.index("\ufffd")) + 1
        raise ProblemError(f"line {line} is not UTF-8, though the rest is; type its accents again")
    readings = []
    for page in ("cp1252", "cp1251", "gbk", "cp932"):
        try:
            text = data.decode(page)
        except UnicodeDecodeError:
            continue
        words = [found[0] for found in itertools.islice(_WORD.finditer(text), 10_000)] or [""]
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
    # In a long file, a regular expression would keep every line as an object of its own.
    text = re.sub(r"\r+\n?", "\n", text) if "\r\r" in text[:10_000] else text
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def guess_warning(path: str, text: str, page: str) -> str:
    example = next((found[0] for found in _WORD.finditer(text)), "")
    return (
        f"{path} is not UTF-8, and was read as {page} (for example {shown(example)}). If that looks "
        "wrong, save it as UTF-8 or name its encoding; numbers are not affected."
    )
