"""The text of a file whose encoding is not known."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import IO

from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import words
from mediaepi.errors import quoted, remedy

GUESS = "the file is not Unicode, and was read as"
_BLOCK = 1 << 16
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251", "cp1250"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8_r", "mac_roman", "cp850"),
)


@contextmanager
def text_of(stream: IO[bytes], request: Request) -> Iterator[IO[str]]:
    stream.seek(0)
    start, evidence, encoding = stream.read(_BLOCK), b"", request.encoding
    stream.seek(0)
    while not encoding and len(evidence) < 16 * _BLOCK and (block := stream.read(_BLOCK)):
        block += stream.readline(_BLOCK)  # or it might end within a character
        evidence += b"" if block.isascii() else block
    stream.seek(0)
    form = _unicode_form(start, evidence)
    try:
        encoding = codecs.lookup(encoding).name if encoding else form or _code_page(evidence, request)
        # As a stream, UTF-16 without a byte-order mark needs to be told the order.
        encoding = form if form and encoding == "utf-16" and "16" in form else encoding
        text = io.TextIOWrapper(stream, encoding)
    except (LookupError, TypeError):
        raise ValueError(f"unknown encoding {quoted(encoding)}") from None
    try:
        yield text
    except UnicodeError:
        stream.seek(0)
        raise ValueError(_fault(stream.read(), encoding) + remedy(", or pass the right {encoding}")) from None


def _fault(content: bytes, encoding: str) -> str:
    """A stream does not know the line in which it has failed."""
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        return (
            f"line {line} holds the byte 0x{content[error.start]:02x}, which is not {encoding}; mend the line"
        )
    return f"the file does not begin as {encoding} must; mend it"


def _unicode_form(start: bytes, evidence: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    text = evidence.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", errors="ignore")) - broken
    return "utf-8" if sound >= 2 * broken else None


def _code_page(content: bytes, request: Request) -> str:
    # Digits are the same in every code page, and would only dilute the evidence.
    cells = dict.fromkeys(cell for cell in re.split(rb'[\r\n,;\t"]', content) if not cell.isascii())
    sample = b" ".join(list(cells)[:2000])
    readings = {page: text for page in _CODE_PAGES if (text := _reading(sample, page)) is not None}
    expected = map(str, chain([request.date], request.where, request.columns or (), *request.where.values()))
    known = [words.folded(word) for word in (*expected, *words.DATE) if len(word) > 1 and not word.isascii()]
    for page, text in readings.items():
        if any(word in words.folded(text) for word in known):
            return page
    page = _likeliest(sample, list(readings))
    request.notes.append(
        f"{GUESS} {page}, which gives {quoted(readings[page], 40)}; "
        + remedy("pass {encoding} to confirm or correct that")
    )
    return page


def _reading(sample: bytes, page: str) -> str | None:
    try:
        return sample.decode(page)
    except UnicodeDecodeError:
        return None


def _likeliest(sample: bytes, pages: list[str]) -> str:
    from charset_normalizer import from_bytes

    # A few accents among Latin letters are too little for statistics.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}|[\x81-\x91\x98-\x9b]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best is not None and best.encoding in pages else pages[0]
