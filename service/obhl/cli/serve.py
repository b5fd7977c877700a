"""`obhl serve`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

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


@contextmanager
def explained() -> Iterator[None]:
    """End the command with a message if its settings, its port or its database will not do."""
    from pydantic import ValidationError
    from sqlalchemy.exc import DatabaseError

    from obhl.lab import NotFoundError
    from obhl.store import StoreError, UnavailableError

    try:
        yield
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        fail(": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")]))
    except DatabaseError as error:
        fail(f"the database cannot be used: {error.orig}")
    except (StoreError, UnavailableError, NotFoundError, OSError) as error:
        fail(str(error))


def fail(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)
