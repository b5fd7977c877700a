"""The command that draws the paper's figures."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from obhl.cli.failure import fail


def reproduce(
    out: Annotated[Path, typer.Option(file_okay=False, help="The folder to write into.")],
    quick: Annotated[bool, typer.Option("--quick", help="Smaller cases and fewer draws.")] = False,
    figure: Annotated[
        list[int] | None, typer.Option(min=1, max=4, help="Only this figure; may be repeated.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other Hamiltonians.")] = 0,
) -> None:
    """Draw the paper's four figures from fresh simulations, and save their numbers."""
    if missing := [name for name in ("matplotlib", "tenpy") if find_spec(name) is None]:
        fail(f"the figures need {' and '.join(missing)}: pip install 'obhl[all]'")

    from rich.progress import Progress
    from threadpoolctl import threadpool_limits

    from obhl.reproduce.figures import FIGURES, save_figure

    try:
        # Most of the matrices are small, and threads slow those down.
        with Progress() as progress, threadpool_limits(1):
            pictures = [
                save_figure(number, out, quick=quick, seed=seed, track=progress.track)
                for number in dict.fromkeys(figure or FIGURES)
            ]
    except OSError as error:
        fail(f"--out must be a folder that can be written; got {error}")
    for picture in pictures:
        typer.echo(f"{picture}, with its numbers in {picture.with_suffix('.json').name}")
