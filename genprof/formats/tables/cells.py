"""Text in CSV cells, written so that a spreadsheet shows it and never runs it."""

import re

# Apostrophes before the dangerous character count too, which makes the guard reversible.
_NEEDS_GUARD = re.compile(r"'*[\s=+\-@]")


def guard(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(cell: str) -> str:
    """The inverse of `guard`."""
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell) else cell


def csv_cell(text: str) -> str:
    """`text` guarded, and quoted if it holds what any spreadsheet takes for a separator."""
    cell = guard(text)
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', cell) else cell
