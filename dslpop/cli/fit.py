"""`dslpop fit`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output, notice
from dslpop.cli.pictures import SUFFIXES, write_picture
from dslpop.cli.progress import progress

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("fit")
@options.with_model
@click.argument("data")
@click.option("--free", multiple=True, required=True, metavar="a,b,x", help="The parameters and initial values to fit.")
@click.option("--error", type=click.Choice(["normal", "lognormal"]), default="normal", help="The kind of noise.")
@click.option("--map", "mapped", multiple=True, metavar="NAME=HEADING", help="The column of a state, let or flow.")
@click.option("--time-column", metavar="HEADING", help="The column of times or dates.")
@click.option("--start", metavar="TIME", help="When the model starts; by default at the first time of the data.")
@click.option("--profile", is_flag=True, help="Find profile-likelihood intervals.")
@click.option("--no-search", is_flag=True, help="Take the optimum nearest to the spec's values.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="The seed of the search.")
@options.effort_option
@options.json_option
def command(
    model: "Model",
    output: Output,
    data: str,
    free: tuple[str, ...],
    error: str,
    mapped: tuple[str, ...],
    time_column: str | None,
    start: str | None,
    profile: bool,
    no_search: bool,
    seed: int,
    effort: float,
    as_json: bool,
) -> None:
    """Estimate parameters and initial values from data.

    DATA is a CSV, TSV or xlsx file. With -o, a name ending in .pop gets the spec with the estimates, and one ending in
    .png, .svg or .pdf a picture.

    \b
    Examples:
      dslpop fit mine.pop counts.csv --free r,K,x
      dslpop fit mine.pop counts.csv --free r,K --map x=deer --profile
      dslpop fit mine.pop counts.xlsx --free r,K --error lognormal -o fitted.pop
    """
    from dslpop.fitting.fit import fit
    from dslpop.report import fit_text

    output.protect(Path(data))
    pairs = [options.assignment(text, "--map", "x=prey") for text in mapped]
    columns = {name: heading.strip() for name, heading in pairs}
    if len(columns) < len(pairs):
        raise click.UsageError("--map gives two columns for one name; put repeated counts in rows of their own")
    if no_search:
        ignored.options("seed", "effort", because="it is for the search, which --no-search leaves out")
    with progress("Fitting") as advance:
        result = fit(
            model,
            data,
            [name for text in free for name in options.names(text)],
            error=error,
            columns=columns,
            time_column=time_column,
            start=start,
            profile=profile,
            search=not no_search,
            seed=seed,
            effort=effort,
            progress=advance,
        )
    if as_json or output.suffix == ".json":
        output.json(result.to_dict())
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
