"""`dslpop fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output, notice
from dslpop.cli.pictures import SUFFIXES, write_picture
from dslpop.cli.progress import progress

if TYPE_CHECKING:
    from dslpop.model.model import Model

_ERRORS = ["normal", "lognormal", "poisson", "negbin"]


@click.command("fit")
@options.with_model
@click.argument("data")
@click.option("--free", multiple=True, metavar="a,b,x", help="The parameters and initial values to fit.")
@click.option("--error", type=click.Choice(_ERRORS), default="normal", help="The kind of noise.")
@click.option("--sd", multiple=True, metavar="NAME=HEADING", help="The column with each point's relative spread.")
@click.option(
    "--spread", type=click.Choice(["pooled", "each"]), default="pooled", help="One for all columns, or each's."
)
@click.option(
    "--incidence", multiple=True, metavar="NAME", help="Its column sums this flow or let since the row before."
)
@click.option("--by", metavar="HEADING", help="Each value in this column is a run, with the scenario of that name.")
@click.option("--each", multiple=True, metavar="a,x", help="With --by: fit these once for each run.")
@click.option("--predict", multiple=True, metavar="T1,T2|A..B", help="Give the fit and its 95% bands at these times.")
@click.option("--map", "mapped", multiple=True, metavar="NAME=HEADING", help="The column of a state, let or flow.")
@click.option("--time-column", metavar="HEADING", help="The column of times or dates.")
@click.option("--value-column", metavar="HEADING", help="The counts, in a table with a row for each time and name.")
@click.option("--dates", type=click.Choice(["day-first", "month-first"]), help="How to read 01/02/2024.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--start", metavar="TIME", help="When the model starts; by default at the first time of the data.")
@click.option("--profile", is_flag=True, help="Find profile-likelihood intervals.")
@click.option("--no-search", is_flag=True, help="Take the optimum nearest to the spec's values.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The seed of the search.")
@options.effort_option
@options.json_option
def command(
    model: "Model", output: Output, data: str, mapped: tuple[str, ...], no_search: bool, as_json: bool, **given: Any
) -> None:
    """Estimate parameters and initial values from data.

    DATA is a CSV, TSV or xlsx file. With -o, a name ending in .pop gets the spec with the estimates, one ending in
    .png, .svg or .pdf a picture, and one ending in .html a report.

    \b
    Examples:
      dslpop fit mine.pop counts.csv --free r,K,x
      dslpop fit mine.pop counts.csv --free r,K --map x=deer --profile
      dslpop fit sir.pop weekly.csv --free b --incidence infection --error negbin --start 0
      dslpop fit mine.pop ponds.csv --free r --by pond --each K,x --predict 0..50
      dslpop fit mine.pop counts.xlsx --free r,K --error lognormal -o fitted.pop
    """
    from dslpop.fitting.fit import fit
    from dslpop.language.source import plain
    from dslpop.report import fit_text

    output.protect(Path(data))
    for key in ("free", "each", "incidence", "predict"):
        given[key] = [name for text in given[key] for name in options.names(text)]
    given["predict"], columns = given["predict"] or None, dict[str, list[str]]()
    for name, heading in (options.assignment(text, "--map", "x=prey") for text in mapped):
        columns.setdefault(name, []).append(heading.strip())
    spreads = [options.assignment(text, "--sd", "x=error") for text in given["sd"]]
    ignored.repeated_names((name for name, _ in spreads), "--sd")
    given["sd"] = {name: heading.strip() for name, heading in spreads}
    if no_search:
        ignored.options("seed", "effort", because="it is for the search, which --no-search leaves out")
    with progress("Fitting") as advance:
        result = fit(model, data, columns=columns, search=not no_search, progress=advance, **given)
    if not result.data.first_date:
        ignored.options("dates", because="the times are no dates")
    if output.path or as_json:  # where the report is not read at once
        for note in () if output.suffix in (".pop", *SUFFIXES) and not as_json else result.data.notes:
            notice(f"notice: {plain(note)}")
    if as_json or output.suffix == ".json":
        output.json(result.to_dict())
    elif output.suffix in (".html", ".htm"):
        from dslpop.report.fit_html import document

        output.write(document(result))
    elif output.suffix in (".pop", *SUFFIXES):
        # Neither has room for the errors and the notes, without which the estimates could mislead.
        Output(None).page(lambda page: fit_text.write(result, page))
        if output.suffix == ".pop":
            output.write(fit_text.spec(result))
        else:
            from dslpop.report.figures.fit import panels

            write_picture(output, result, panels(result))
    else:
        output.page(lambda page: fit_text.write(result, page))
    if not result.converged:
        notice("error: the fit did not converge; start it nearer, or free fewer values")
        click.get_current_context().exit(1)
