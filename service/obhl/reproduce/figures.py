"""Running the figures and saving them."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from obhl.reproduce import contraction, ising, noise, spectra
from obhl.reproduce.run import Numbers, Run, Track, untracked
from obhl.reproduce.style import STYLE


class Recipe(NamedTuple):
    name: str
    compute: Callable[[Run], Numbers]
    draw: Callable[[Numbers], Figure]


FIGURES = {
    1: Recipe("spectra", spectra.compute, spectra.draw),
    2: Recipe("contraction", contraction.compute, contraction.draw),
    3: Recipe("noise", noise.compute, noise.draw),
    4: Recipe("ising", ising.compute, ising.draw),
}


def save_figure(
    number: int, folder: Path, *, quick: bool = False, seed: int = 0, track: Track = untracked
) -> Path:
    """Write one figure's picture, and beside it all its numbers as JSON. Return the picture."""
    recipe = FIGURES[number]
    picture = folder / f"figure-{number}-{recipe.name}.png"
    folder.mkdir(parents=True, exist_ok=True)
    numbers = recipe.compute(Run(quick, np.random.default_rng([seed, number]), track))
    text = json.dumps({"seed": seed, "quick": quick} | numbers, indent=1, default=np.ndarray.tolist)
    picture.with_suffix(".json").write_text(text + "\n")
    with mpl.rc_context(STYLE):
        recipe.draw(json.loads(text)).savefig(picture)
    return picture
