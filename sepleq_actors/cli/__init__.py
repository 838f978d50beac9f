"""The command `sepleq`. Commands import what they need when called, so that help is instant."""

import gc
from typing import Annotated

import typer

from sepleq_actors import __version__
from sepleq_actors.base.errors import is_installed
from sepleq_actors.cli import figures, live, runs, shares, starter, studies
from sepleq_actors.cli.options import with_common_options
from sepleq_actors.cli.output import guarded

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    starter.init,
    runs.run,
    studies.check,
    studies.stability,
    studies.stress,
    studies.tune,
    studies.sweep,
    figures.plot,
    figures.table,
    figures.report,
    live.agent,
    shares.split,
    shares.group,
    live.key,
    live.monitor,
    starter.schema,
):
    app.command()(guarded(with_common_options(command)))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"sepleq-actors {__version__}")
        if is_installed("sepleq-actors") and is_installed("sepleq-actors-slim"):
            typer.echo(
                "sepleq-actors-slim is installed too, and removing either removes the files of "
                "both. Uninstall both, and install one.",
                err=True,
            )
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Solve (sum of A_i) x = sum of b_i with agents on a faulty directed network.

    The exit status is 0 for success, 1 for a run that did not converge, and 2 for refused input.
    """


def main() -> None:
    # Importing makes many objects and no garbage; collecting as often as usual slows it down.
    gc.set_threshold(100_000)
    try:
        app(prog_name="sepleq")
    finally:
        # Spares the last collection, which takes longer than a small run.
        gc.freeze()
