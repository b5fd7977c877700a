"""Simulated data for the benchmarks, made once and kept in .cache/.

`python -m benchmarks.datasets` makes them all. Delete .cache/ after changing a recipe.
"""

import functools
import inspect
import itertools
import json
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

CACHE = Path(__file__).resolve().parents[1] / ".cache"
CONTROLS = ("v1", "v2", "v3", "v4")
ROUNDS = 20

Edge = tuple[int, int]


class Dataset(NamedTuple):
    """`definition` has no simulator, so it gives nothing of `truth` away."""

    definition: dict[str, Any]
    truth: dict[str, float]
    batches: list[Batch]


def cached(recipe: Callable[..., Dataset]) -> Callable[..., Dataset]:
    @functools.wraps(recipe)
    def load(*args: Any, **kwargs: Any) -> Dataset:
        call = inspect.signature(recipe).bind(*args, **kwargs)
        call.apply_defaults()
        path = CACHE / ("-".join([recipe.__name__, *map(str, call.args)]) + ".ndjson")
        if not path.exists():
            _save(recipe(*call.args), path)
        head, *batches = path.read_text().splitlines()
        return Dataset(*json.loads(head), [Batch.model_validate_json(line) for line in batches])

    return load


@cached
def paper_chain(qubits: int = 100, seed: int = 0) -> Dataset:
    """The paper's case: ground states with no control and under each of four dense ones.

    Couplings are N(0, 1), known to 0.1 and the controls' to 0.001. Each of 20 rounds has a batch of
    27 settings of 100 shots for each probe.
    """
    return _ground_states(qubits, "chain", (), period_three(qubits), seed)


@cached
def block_chain(qubits: int = 1000, seed: int = 0) -> Dataset:
    """`paper_chain`, except that every tenth bond is truly 0, which the model is not told."""
    cut = {(q - 1, q) for q in range(10, qubits, 10)}
    return _ground_states(qubits, "chain", cut, period_three(qubits), seed)


@cached
def quench_chain(qubits: int = 100, seed: int = 0) -> Dataset:
    """12 product states and a prior of 0 +- 1. A batch is 27 settings of 200 shots at one time."""
    rng = np.random.default_rng(seed)
    states = ["".join(rng.choice(list("01+-rl"), qubits)) for _ in range(12)]
    definition = {
        "name": f"quench-{qubits}",
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": "chain"}, "sd": 1},
        "preparations": {f"s{i}": {"kind": "quench", "state": s} for i, s in enumerate(states)},
    }
    plan = [
        {"preparation": name, "time": step / 10, "shots": 200}
        for name in definition["preparations"]
        for step in range(7)
    ]
    return _measured(definition, {"seed": seed}, plan, period_three(qubits), rng)


def period_three(qubits: int) -> list[str]:
    """The 27 settings that cover every three neighbours of a chain."""
    return [("".join(word) * qubits)[:qubits] for word in itertools.product("XYZ", repeat=3)]


def _ground_states(
    qubits: int, graph: str | list[Edge], cut: Collection[Edge], settings: Sequence[str], seed: int
) -> Dataset:
    rng = np.random.default_rng(seed)
    family = {"family": {"graph": graph}}
    definition = {
        "name": f"ground-{qubits}",
        "qubits": qubits,
        "hamiltonian": family | {"sd": 0.1},
        "controls": {name: family | {"sd": 0.001} for name in CONTROLS},
        "preparations": {"ground": {"kind": "steady"}},
    }
    zeros = {}
    for parameter in Model(definition).parameters:
        owner, _, term = parameter.name.rpartition("/")
        operator = definition["controls"][owner] if owner else definition["hamiltonian"]
        spread = 1.0
        if parameter.qubits in cut:  # its prior misses the true 0 as any other misses its truth
            zeros[parameter.name], spread = 0.0, operator["sd"]
        operator.setdefault("terms", {})[term] = rng.normal(0, spread)
    probes = [{}, *({name: 1} for name in CONTROLS)]
    plan = [{"preparation": "ground", "controls": on, "shots": 100} for on in probes * ROUNDS]
    return _measured(definition, {"seed": seed, "truth": zeros}, plan, settings, rng)


def _measured(
    definition: dict[str, Any],
    simulator: dict[str, Any],
    plan: Sequence[dict[str, Any]],
    settings: Sequence[str],
    rng: np.random.Generator,
) -> Dataset:
    """Each entry of `plan` becomes one batch, measured in every setting."""
    device = Device(Model(definition | {"simulator": simulator}))
    batches = [
        Batch(
            id=f"b{i}",
            records=device.measure([Measurement(**what, bases=b) for b in settings], rng),
        )
        for i, what in enumerate(plan)
    ]
    if device.truncation_error is not None:
        print(f"{definition['name']}: truncation error {device.truncation_error:.1e}")
    return Dataset(definition, device.truth, batches)


def _save(dataset: Dataset, path: Path) -> None:
    lines = [json.dumps([dataset.definition, dataset.truth])]
    lines += [batch.model_dump_json(exclude_defaults=True) for batch in dataset.batches]
    CACHE.mkdir(exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_text("\n".join(lines))
    unfinished.replace(path)


if __name__ == "__main__":
    paper_chain()
    block_chain(100)
    block_chain(1000)
    quench_chain()
