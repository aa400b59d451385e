"""Decoding text files as editors and spreadsheets save them."""

import codecs
import re
import warnings
from pathlib import Path

from genprof.errors import GenprofWarning, InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save or unpack it as plain text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as plain text",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"PAR1\x15": "a Parquet file, not text. Check the file's name",
    b"PERFILE2": "the output of perf record. Measure with perf stat -I",
}


def read_text(path: str | Path, max_bytes: int) -> str:
    """The file's text, without a byte-order mark and with newlines as `\\n`."""
    return read_utf8(Path(path), max_bytes).decode()


def read_utf8(path: Path, max_bytes: int) -> bytes:
    """`read_text` as UTF-8. Of the legacy code pages only Windows-1252 is read, with a warning."""
    data = read_bytes(path, max_bytes)
    if (position := data.find(b"\0")) >= 0:
        raise InputError(
            f"{path}, line {_line_at(data, position)}: has a zero byte, so it is damaged or not text. "
            "Save it again as UTF-8 text."
        )
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return _from_legacy(path, data, error.start)
    return data


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file with newlines as `\\n`, and UTF-16 or UTF-32 turned into UTF-8. Other bytes stay as they are."""
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > max_bytes
            # A pipe has no size to ask for.
            data = b"" if too_large else file.read(-1 if path.is_file() else max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if too_large or len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes. Check the path, or split the file.")
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: is {what}.")
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{path}: is cut short or damaged {encoding.upper()}. Save it again as UTF-8.") from None
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS tools end a file with Ctrl-Z.
    return data.removesuffix(b"\x1a")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each Latin letter or digit.
    even, odd = (half.count(0) / max(len(half), 1) for half in (data[0:512:2], data[1:512:2]))
    if max(even, odd) > 0.6 and min(even, odd) < 0.1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_legacy(path: Path, data: bytes, position: int) -> bytes:
    place = f"{path}, line {_line_at(data, position)}"
    text = data.decode("cp1252", errors="replace")
    # Western text has few accents in a row, and none that happen to form UTF-8.
    if "\ufffd" in text or re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", data):
        raise InputError(f"{place}: the encoding is neither UTF-8 nor Windows-1252. Save the file as UTF-8.")
    sample = text[max(text.rfind("\n", 0, position) + 1, position - 20) : position + 20].partition("\n")[0]
    warnings.warn(
        f"{place}: the encoding is not UTF-8, so it was read as Windows-1252: {sample!r}. "
        "If that looks wrong, save the file as UTF-8.",
        GenprofWarning,
        stacklevel=2,
    )
    return text.encode()


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1
