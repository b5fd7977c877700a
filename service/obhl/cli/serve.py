"""`obhl serve`."""

import typer

from obhl.cli.failure import explained

# The flags are made from the fields of `Settings`, so the two cannot drift apart.
OWN_PARSER = {"allow_extra_args": True, "ignore_unknown_options": True}


def serve(context: typer.Context) -> None:
    """Run the service."""
    from pydantic_settings import CliSettingsSource

    from obhl import api

    flags = CliSettingsSource[None](
        api.Settings,
        cli_prog_name="obhl serve",
        cli_kebab_case=True,
        cli_implicit_flags=True,
        cli_hide_none_type=True,
        cli_parse_args=list(context.args),
    )
    with explained():
        api.serve(api.Settings(**flags()))
