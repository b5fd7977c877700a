"""What the commands that talk to a running service share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from obhl.cli.failure import fail
from obhl_client.errors import ObhlError

if TYPE_CHECKING:
    from obhl_client import Client

Name = Annotated[str, typer.Argument(help="The experiment's name.", show_default=False)]
Url = Annotated[
    str | None,
    typer.Option(envvar="OBHL_URL", help="The service.", show_default="http://127.0.0.1:8000"),
]
Token = Annotated[
    str | None, typer.Option(envvar="OBHL_TOKEN", help="Its access token.", show_default=False)
]

_RETRY_FOR = 5.0  # seconds; someone is waiting at the prompt


@contextmanager
def connected(url: str | None, token: str | None) -> Iterator["Client"]:
    """A client whose failures end the command with a message."""
    from obhl_client import Client

    try:
        with Client(url, token=token, retry_for=_RETRY_FOR) as client:
            yield client
    except BrokenPipeError:  # as in `obhl estimate NAME | head`, which typer ends quietly
        raise
    except (ObhlError, OSError) as error:
        fail(str(error))
