"""The working, for the terminal."""

from dslpop.analysis.results import Analysis
from dslpop.report import working
from dslpop.report.terminal import WIDTH, Page
from dslpop.report.working import Formula, Matrix, Part


def write(report: Analysis, page: Page) -> None:
    sections = list(working.sections(report))
    for heading, lines in sections:
        page.heading(f"Working: {heading[0].lower()}{heading[1:]}")
        for depth, parts in lines:
            if isinstance(parts[0], Matrix):
                _matrix(parts[0], 2 + 3 * depth, page)
            else:
                page.line("".join(map(_text, parts)), indent=2 + 3 * depth)
    if not sections:
        page.heading("Working")
        page.line(working.NONE)


def _text(part: Part) -> str:
    if isinstance(part, Formula):
        return (f"{part.name} = " if part.name else "") + part.source.replace(" == ", " = ")
    return str(part)


def _matrix(matrix: Matrix, indent: int, page: Page) -> None:
    """Entry by entry, if its rows would not fit."""
    widths = [max(map(len, column)) for column in zip(*matrix.rows, strict=True)]
    for i, row in enumerate(matrix.rows, 1):
        if indent + sum(widths) + 3 * len(widths) < WIDTH:
            page.verbatim(f"{'':{indent}}[ {'   '.join(map(str.ljust, row, widths))} ]")
        else:
            for j, cell in enumerate(row, 1):
                page.line(f"row {i}, column {j}: {cell}", indent=indent)
