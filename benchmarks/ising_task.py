"""The task of Tomar and Peddireddy, arXiv:2606.12808: python -m benchmarks.ising_task [--seeds 50]

H = sum of J Z Z + sum of h X on a chain of 5 qubits, with all nine uniform in 0.5 to 1.5. Each of
36 steps starts in all 0, and reads one qubit in one basis at one of five times, 128 times over.
The counts come from QuTiP. A recommendation may list several measurements, and a step can make
only one, so that is drawn with their shots as weights.
"""

import argparse
import time
from collections.abc import Callable, Iterator

import numpy as np
import qutip

from benchmarks.scenarios import Score
from benchmarks.tables import print_table
from obhl.design import recommend
from obhl.inference import Fit, Learner
from obhl_client.adapters import to_qutip_operator

QUBITS, STEPS, SHOTS, MISREAD = 5, 36, 128, 0.02
TIMES = np.linspace(0.1, 1, 5).round(3).tolist()
TERMS = [f"Z{q} Z{q + 1}" for q in range(QUBITS - 1)] + [f"X{q}" for q in range(QUBITS)]
DEFINITION = {
    "name": "ising-task",
    "qubits": QUBITS,
    "hamiltonian": {"terms": dict.fromkeys(TERMS, 1.0), "sd": 12**-0.5},
    "readout": {str(q): {"p1_given_0": MISREAD, "p0_given_1": MISREAD} for q in range(QUBITS)},
    "preparations": {"zeros": {"kind": "quench", "state": "0" * QUBITS}},
    "lab": {"times": TIMES, "max_region": 1, "shots": SHOTS},
}

Step = tuple[int, str, float]  # the qubit, the basis and the time
Policy = Callable[[Fit, np.random.Generator], Step]


def recommended(fit: Fit, rng: np.random.Generator) -> Step:
    asked = recommend(fit, seed=fit.shots).measurements
    shots = np.array([own.shots for own in asked])
    chosen = asked[rng.choice(len(asked), p=shots / shots.sum())]
    return chosen.qubits[0], chosen.bases, chosen.time


def at_random(fit: Fit, rng: np.random.Generator) -> Step:
    return int(rng.integers(QUBITS)), "XYZ"[rng.integers(3)], TIMES[rng.integers(len(TIMES))]


def episode(policy: Policy, seed: int) -> tuple[Score, bool, float]:
    """Its score, whether it ended with a warning, and the CPU seconds of a step."""
    rng = np.random.default_rng(seed)
    truth = dict(zip(TERMS, rng.uniform(0.5, 1.5, len(TERMS)), strict=True))
    hamiltonian = to_qutip_operator(truth, range(QUBITS))
    zeros = qutip.basis([2] * QUBITS, [0] * QUBITS)
    states = {t: (-1j * t * hamiltonian).expm() @ zeros for t in TIMES}
    learner, start = Learner(DEFINITION), time.process_time()
    for _ in range(STEPS):
        qubit, basis, t = policy(learner.fit(), rng)
        observable = to_qutip_operator({f"{basis}{qubit}": 1}, range(QUBITS))
        mean = (1 - 2 * MISREAD) * qutip.expect(observable, states[t])
        ones = int(rng.binomial(SHOTS, (1 - mean) / 2))
        what = {"preparation": "zeros", "time": t, "qubits": [qubit], "bases": basis}
        learner.add({"records": [what | {"counts": {"0": SHOTS - ones, "1": ones}}]})
    fit = learner.fit()
    return Score.of(fit, truth), bool(fit.findings.warnings), (time.process_time() - start) / STEPS


def table(seeds: int) -> Iterator[list[str]]:
    yield ["Steps chosen", "Mean squared error", "Coverage", "Worst miss", "Warned", "A step"]
    for label, policy in (("By recommendation", recommended), ("At random", at_random)):
        scores, warned, seconds = zip(*(episode(policy, s) for s in range(seeds)), strict=True)
        squares, pooled = np.array([own.rms**2 for own in scores]), Score.pooled(scores)
        yield [
            label,
            f"{squares.mean():.4f} ± {squares.std() / seeds**0.5:.4f}",
            f"{pooled.coverage:.1%}",
            f"{abs(pooled.errors / pooled.sds).max():.1f} sd",
            f"{sum(warned)} of {seeds}",
            f"{1000 * np.mean(seconds):.0f} ms",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    print_table(table(parser.parse_args().seeds))
