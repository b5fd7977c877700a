"""Figure 4: the four-qubit Ising model, learned from time-averaged eigenstates of its prior."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obhl.arrays import Complexes, Floats
from obhl.inference import Learner, paper
from obhl.model import Model
from obhl.reproduce import cases
from obhl.reproduce.run import Numbers, Run
from obhl.reproduce.style import METHOD_COLOURS, METHODS, PRIOR, SERIES, TRUTH
from obhl.simulator import Device
from obhl.simulator.matrices import operator
from obhl_client.schemas.batch import Batch

QUBITS, PRIOR_SD, DURATION, SHOTS_PER_TIME = 4, 0.1, 3 * np.pi, 810
NORM, TOLERANCE = 7.5, 1e-3  # |H| is 6 at the prior's mean, and below 7.5 in nearly every draw
STARTS = {
    # The paper prints the first with all signs +, which is no eigenstate.
    "ground state of the prior": {"0001": 1, "0100": -1, "1011": -1, "1110": 1},
    "top state of the prior": {f"{i:04b}": 1 for i in range(16) if i.bit_count() % 2 == 0},
    "state 0000": {"0000": 1},
}


def compute(run: Run) -> Numbers:
    words = list(itertools.product("+-", repeat=QUBITS))
    states = {f"s{i}": "".join(word) for i, word in enumerate(words[:: 2 if run.quick else 1])}
    definition = cases.long_range_ising(QUBITS, PRIOR_SD)
    definition["preparations"] = {name: {"kind": "quench"} for name in states}
    hidden = {name: {"state": state} for name, state in states.items()}
    device = cases.simulated(definition, seed=run.seed(), preparations=hidden)
    model, truth, times = device.model, cases.true_couplings(device), np.geomspace(0.3, 150, 1000)
    draws = [_matrix(model, model.prior.sample(run.rng)) for _ in range(500)]
    return {
        "names": model.names,
        "truth": truth,
        "prior_mean": model.prior.mean,
        "energies": {
            "prior_mean": np.linalg.eigvalsh(_matrix(model, model.prior.mean)),
            "truth": np.linalg.eigvalsh(_matrix(model, truth)),
            "prior_draws": np.linalg.eigvalsh(draws),
        },
        "times": times,
        "commutators": {
            name: _commutators(_matrix(model, truth), start, times)
            for name, start in STARTS.items()
        },
    } | _learn(device, run)


def draw(numbers: Numbers) -> Figure:
    figure = Figure((13, 9.5))
    rows = [["energies", "decay"], *([method, method] for method in METHODS)]
    panels = figure.subplot_mosaic(rows, height_ratios=[1.3, 1, 1])  # type: ignore[arg-type]
    _draw_energies(panels["energies"], numbers["energies"])
    _draw_decay(panels["decay"], numbers)
    for letter, method in zip("cd", METHODS, strict=True):
        _draw_couplings(panels[method], numbers, method, letter)
    panels["ours"].sharey(panels["printed"])
    panels["printed"].legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure


def _matrix(model: Model, couplings: Floats) -> Complexes:
    return np.asarray(operator(cases.hamiltonian(model, couplings), QUBITS).toarray())


def _commutators(hamiltonian: Complexes, start: dict[str, int], times: Floats) -> Floats:
    """|[H, time average]| = |rho(t) - rho(0)| / t, and for pure states the overlap gives that."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    weights = abs(sum(sign * vectors[int(bits, 2)] for bits, sign in start.items())) ** 2
    overlaps = abs(np.exp(-1j * np.outer(times, energies)) @ weights) / len(start)
    return np.asarray(2 * np.sqrt(1 - overlaps**2) / times)


def _learn(device: Device, run: Run) -> Numbers:
    """Both methods get the same shots, and neither is told the initial states."""
    model, truth = device.model, cases.true_couplings(device)
    schedule = paper.Schedule.for_tolerance(DURATION, TOLERANCE, NORM)
    learner, constraints, belief = (
        Learner(model),
        paper.Constraints(model),
        paper.Belief.prior(model),
    )
    slack = paper.preparation_error(2, DURATION)  # no state is further than 2 from a steady one
    for name in run.track(list(model.definition.preparations), description="Figure 4"):
        records = {
            time: device.measure_random(name, SHOTS_PER_TIME, run.rng, time=time)
            for time in schedule.times
        }
        learner.add(Batch(records=list(records.values())))
        means = {time: constraints.estimate([record]) for time, record in records.items()}
        average = paper.time_average(means.__getitem__, schedule)
        belief = paper.online_step(belief, constraints.submodel(model.probe(name), average, slack))
    fit = learner.fit()
    estimates = {"printed": (belief.mean, belief.sd), "ours": (fit.mean, fit.sd)}
    shots = len(model.definition.preparations) * len(schedule.times) * SHOTS_PER_TIME
    return {"nodes": len(schedule.times), "shots": shots} | {
        method: {"mean": mean, "sd": sd} | cases.score(truth, mean, sd)
        for method, (mean, sd) in estimates.items()
    }


def _draw_energies(axes: Axes, energies: Numbers) -> None:
    levels = np.arange(2**QUBITS)
    violins: Any = axes.violinplot(
        np.array(energies["prior_draws"]), levels, widths=0.8, showextrema=False
    )
    for body in violins["bodies"]:
        body.set(facecolor=SERIES[0], alpha=0.45)
    violins["bodies"][0].set_label("draws from the prior")
    axes.plot(levels, energies["prior_mean"], "_", color=PRIOR, ms=16, label="prior mean")
    axes.plot(levels, energies["truth"], ".", color=TRUTH, label="truth")
    axes.set(title="(a) Disorder lifts the degeneracies", xlabel="level", ylabel="energy")
    axes.legend()


def _draw_decay(axes: Axes, numbers: Numbers) -> None:
    times = numbers["times"]
    for (name, norms), colour in zip(numbers["commutators"].items(), SERIES, strict=False):
        axes.loglog(times, norms, color=colour, linewidth=1, label=name)
    axes.loglog(times, 2 / np.array(times), "--", color=PRIOR, label="2 / t")
    axes.set(title="(b) Time averages nearly commute with H", xlabel="t")
    axes.set_ylabel(r"$\Vert[H, \bar\rho(t)]\Vert_1$")
    axes.legend(loc="upper right")


def _draw_couplings(axes: Axes, numbers: Numbers, method: str, letter: str) -> None:
    result, prior, at = (
        numbers[method],
        np.array(numbers["prior_mean"]),
        range(len(numbers["names"])),
    )
    axes.axhspan(
        -2 * PRIOR_SD, 2 * PRIOR_SD, color=PRIOR, alpha=0.15, lw=0, label=r"prior, 2$\sigma$"
    )
    bars = 2 * np.array(result["sd"])
    axes.errorbar(at, result["mean"] - prior, bars, fmt="o", ms=3, color=METHOD_COLOURS[method])
    axes.plot(at, numbers["truth"] - prior, "_", color=TRUTH, ms=9, label="truth", zorder=3)
    axes.set_xticks(at, numbers["names"], rotation=90, fontsize=7)
    axes.set(ylabel="coupling less its prior mean", xlim=(-1, len(at)))
    axes.set_title(
        rf"({letter}) {METHODS[method]}, 2$\sigma$ bars from {numbers['shots']:,} shots:"
        f" rms error {result['rms_error']:.3f}, coverage {result['coverage']:.0%}"
    )
