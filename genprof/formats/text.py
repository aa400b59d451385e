"""Decoding text files."""

from pathlib import Path

from genprof.errors import InputError


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with newlines as `\\n`."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes.")
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}).") from None
