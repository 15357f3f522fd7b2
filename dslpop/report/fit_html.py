"""A fit as one HTML file, and its tables for Jupyter."""

from collections.abc import Iterable, Iterator
from html import escape

from dslpop.fitting.results import Fit
from dslpop.language.source import plain
from dslpop.report import fit_text, markup
from dslpop.report.mathml import text


def document(fit: Fit) -> str:
    title = f"{fit.title}: fit to {fit.data.source}"
    parts = [
        f"<h1>{text(title)}</h1>",
        "<h2>Data</h2>",
        *_paragraphs(fit_text.on_data(fit)),
        "<h2>Estimates</h2>",
        *tables(fit),
        *(f'<figure class="wide">{image}</figure>' for image in markup.picture(fit)),
        "<h2>How far to trust them</h2>",
        *_paragraphs(fit_text.on_trust(fit)),
        "<h2>Model</h2>",
        *markup.equations(fit.model),
        "<h2>The spec with the estimates</h2>",
        "<pre>" + "\n".join(escape(plain(line)) for line in fit_text.spec(fit).expandtabs().splitlines()) + "</pre>",
    ]
    return markup.page(title, parts)


def tables(fit: Fit) -> Iterator[str]:
    yield markup.table(fit_text.headings(fit), (list(map(text, row)) for row in fit_text.rows(fit)))
    yield from _paragraphs(fit_text.on_misfit(fit))
    if fit.bands:
        yield "<h2>Predictions</h2>"
        yield markup.table(fit_text.BAND_HEADINGS, (list(map(text, row)) for row in fit_text.band_rows(fit)))


def _paragraphs(lines: Iterable[str]) -> list[str]:
    return [f"<p>{text(line)}</p>" for line in lines]
