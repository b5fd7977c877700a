"""The `obhl` command. Commands import what is heavy when they run, so that it starts quickly."""

import typer

from obhl.cli import db, demo, plan, reproduce, results, serve, transfer

app = typer.Typer(
    help="Online Bayesian Hamiltonian learning.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command(context_settings=serve.OWN_PARSER, add_help_option=False)(serve.serve)
app.command()(demo.demo)
app.command()(plan.plan)
app.command()(transfer.create)
app.command("import")(transfer.import_counts)
app.command()(results.estimate)
app.command()(results.recommend)
app.command()(transfer.export)
app.command()(transfer.restore)
app.command()(reproduce.reproduce)
app.add_typer(db.app, name="db")


def main() -> None:
    app(prog_name="obhl")
