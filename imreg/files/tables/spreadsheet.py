"""Cells that a spreadsheet will show as they are."""


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    may_be_run = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return "'" + cell if may_be_run else cell
