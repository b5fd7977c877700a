"""Learn the couplings of ten trapped ions from randomised measurements.

The shots are from Brydges, Elben, Jurcevic, Vermersch, Maier, Lanyon, Zoller, Blatt and Roos,
Science 364, 260 (2019). PATH holds shots.npz (time_ms, axes, outcomes) and the authors' own
couplings, reference.csv, which the fit does not use. The state 1010101010 evolves under the sum of
J (XX + YY) / 2, and each ion is then read along a random axis.
"""

import argparse
import csv
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obhl_client import Client, Estimate
from obhl_client.models import ion_chain

IONS = 10


def definition(power_law: bool) -> dict:
    """Each of the 45 pairs has its own J, unless they follow a `power_law`."""
    chain = ion_chain(
        "ions-law" if power_law else "ions",
        IONS,
        j0={"mean": 400, "sd": 100},
        alpha={"mean": 1.2, "sd": 0.3},
        pair_sd=None if power_law else 60,
        field={"mean": 0, "sd": 50},
    )
    error = {"mean": 0.02, "sd": 0.02}
    return chain | {"readout": {q: {"p1_given_0": error, "p0_given_1": error} for q in range(IONS)}}


def records(path: Path) -> Iterator[dict]:
    """The file's outcomes are integers, with ion 0 as the most significant bit."""
    with np.load(path) as shots:
        times, axes, outcomes = shots["time_ms"] / 1000, shots["axes"], shots["outcomes"]
    for t, setting in np.ndindex(outcomes.shape[:2]):
        yield {
            "preparation": "neel",
            "time": times[t],
            "axes": axes[t, setting].tolist(),
            "counts": Counter(f"{outcome:0{IONS}b}" for outcome in outcomes[t, setting].tolist()),
        }


def published(path: Path) -> dict[tuple[int, int], float]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return {(int(r["i"]), int(r["j"])): float(r["J_rad_per_s"]) for r in csv.DictReader(file)}


def distance(estimate: Estimate, couplings: dict[tuple[int, int], float]) -> float:
    """Between the two matrices of J, as a share of the published one's norm."""
    misses = [2 * estimate[f"X{a} X{b}"].mean - j for (a, b), j in couplings.items()]
    return float(np.linalg.norm(misses) / np.linalg.norm(list(couplings.values())))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument("--power-law", action="store_true", help="learn J0 / distance ** alpha")
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    options = parser.parse_args()

    with Client(options.url) as client:
        experiment = client.create(definition(options.power_law))
        experiment.post(records(options.path / "shots.npz"), id="shots")
        print(estimate := experiment.estimate())
    share = distance(estimate, published(options.path / "reference.csv"))
    print(f"The couplings lie {share:.1%} from the published matrix.")
    print("Shots: Brydges et al., Science 364, 260 (2019).")


if __name__ == "__main__":
    main()
