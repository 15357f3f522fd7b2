"""The model, its working and the verdict as a LaTeX document."""

from collections.abc import Iterator

from dslpop.analysis.results import Analysis
from dslpop.errors import DslpopError
from dslpop.exchange import latex
from dslpop.exchange.latex import Latex
from dslpop.exchange.latex_text import escaped
from dslpop.language import parser
from dslpop.model.expressions.notation import reference
from dslpop.model.model import Model
from dslpop.report import findings, working
from dslpop.report.wording import worded
from dslpop.report.working import Formula, Matrix, Part

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6em}
\raggedright
\begin{document}"""


def document(model: Model, report: Analysis) -> str:
    return "\n\n".join(_paragraphs(model, worded(report))) + "\n"


def _paragraphs(model: Model, report: Analysis) -> Iterator[str]:
    typesetter = Latex(model.system.quantities)
    yield _PREAMBLE
    yield rf"\section*{{{escaped(report.title)}}}"
    yield escaped(report.verdict)
    yield r"\subsection*{Model}"
    yield latex.write(model).rstrip()
    yield from map(escaped, findings.hidden_states(report))
    sections = list(working.sections(report))
    for heading, lines in sections or [("Working", [(0, [working.NONE])])]:
        yield rf"\subsection*{{{heading}}}"
        for depth, parts in lines:
            yield rf"{{\leftskip={1.5 * depth:g}em\relax {''.join(_set(typesetter, part) for part in parts)}\par}}"
    yield r"\end{document}"


def _math(typesetter: Latex, source: str) -> str:
    try:
        return " ".join(typesetter.pieces(parser.parse_expression(source)))
    except DslpopError:
        return rf"\text{{{escaped(source)}}}"


def _set(typesetter: Latex, part: Part) -> str:
    if isinstance(part, Matrix):
        rows = (" & ".join(rf"\displaystyle {_math(typesetter, cell)}" for cell in row) for row in part.rows)
        return r"\[\begin{pmatrix} " + r" \\[2ex] ".join(rows) + r" \end{pmatrix}\]"
    if isinstance(part, Formula):
        left = f"{typesetter.expression(reference(part.name))} = " if part.name else ""
        return rf"$\displaystyle {left}{_math(typesetter, part.source)}$"
    return escaped(part)
