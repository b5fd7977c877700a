"""How a command ends when it cannot go on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer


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
