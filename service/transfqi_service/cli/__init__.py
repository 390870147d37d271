"""The `transfqi` command. Each command imports what it needs when it runs, so that --help is instant."""

import typer

from transfqi_service.cli import running

app = typer.Typer(
    help="Transfer Fitted Q-Iteration as a service. Research software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(running.serve)
app.command()(running.worker)
