"""Figure 3: error against noise, with the same shots spread over more and more controls."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obhl.arrays import Floats
from obhl.inference import Learner, paper
from obhl.reproduce import cases
from obhl.reproduce.run import Numbers, Run
from obhl.reproduce.style import METHODS, NULL_VECTOR, PRIOR, SERIES
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch

QUBITS, PRIOR_SD = 10, 0.5
CONTROLS = (1, 2, 4, 8)

_Estimate = tuple[Floats, Floats, Floats]  # the couplings' truth, mean and sd


def compute(run: Run) -> Numbers:
    shots = [10**power for power in ((2, 5, 8) if run.quick else (2, 3, 4, 6, 8, 10, 12))]
    devices = [_device(run) for _ in range(1 if run.quick else 5)]
    points = []
    for total, controls in run.track(
        list(itertools.product(shots, CONTROLS)), description="Figure 3"
    ):
        trials = [_estimates(device, controls, total, run.rng) for device in devices]
        scores = {m: cases.score(*np.hstack([trial[m] for trial in trials])) for m in METHODS}
        points.append({"shots_per_setting": total, "controls": controls} | scores)
    errors = [[_null_vector_error(device, total, run.rng) for device in devices] for total in shots]
    misses = [cases.true_couplings(d) - d.model.prior.mean[d.model.couplings] for d in devices]
    return {
        "hamiltonians": len(devices),
        "shots_per_setting": shots,
        "prior_rms_error": np.sqrt(np.mean(np.square(misses))),
        "null_vector_rms_error": np.sqrt(np.mean(np.square(errors), axis=(1, 2))),
        "points": points,
    }


def draw(numbers: Numbers) -> Figure:
    figure = Figure((12, 7))
    figure.suptitle(
        f"Random chains of {QUBITS} qubits ({numbers['hamiltonians']} drawn): the ground state with"
        " no control and under each of N, sharing 27 settings of s shots"
    )
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 1])
    for (errors, coverage), method in zip(panels.T, METHODS, strict=True):
        _draw_method(errors, coverage, numbers, method)
    panels[0, 0].set_ylabel("rms error per coupling")
    panels[1, 0].set_ylabel("truths in the\n95% interval, %")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def _device(run: Run) -> Device:
    chain = cases.ground_states(QUBITS, "chain", PRIOR_SD)
    return cases.simulated(cases.with_controls(chain, max(CONTROLS), run.rng), seed=run.seed())


def _estimates(
    device: Device, controls: int, shots: int, rng: np.random.Generator
) -> dict[str, _Estimate]:
    model, constraints = device.model, paper.Constraints(device.model)
    learner, submodels = Learner(model), []
    for setting in [{}, *({f"v{i + 1}": 1.0} for i in range(controls))]:
        records = cases.measure_chain(device, setting, shots // (controls + 1), rng)
        learner.add(Batch(records=records))
        measured = constraints.estimate(records)
        submodels.append(constraints.submodel(model.probe("ground", setting), measured))
    printed, ours = paper.online_learning(paper.Belief.prior(model), submodels), learner.fit()
    truth, at = cases.true_couplings(device), model.couplings
    return {
        "printed": (truth, printed.mean[at], printed.sd[at]),
        "ours": (truth, ours.mean[at], ours.sd[at]),
    }


def _null_vector_error(device: Device, shots: int, rng: np.random.Generator) -> Floats:
    constraints, truth = paper.Constraints(device.model), cases.true_couplings(device)
    measured = constraints.estimate(cases.measure_chain(device, {}, shots, rng))
    return paper.null_vector(constraints.matrix(measured.means), like=truth) - truth


def _draw_method(errors: Axes, coverage: Axes, numbers: Numbers, method: str) -> None:
    noise = np.power(numbers["shots_per_setting"], -0.5)
    null_vector = "null vector, given the true length and sign"
    errors.loglog(
        noise, numbers["null_vector_rms_error"], "s-", color=NULL_VECTOR, label=null_vector
    )
    errors.axhline(numbers["prior_rms_error"], color=PRIOR, linestyle="--", label="prior")
    for controls, colour in zip(CONTROLS, SERIES, strict=True):
        scores = [point[method] for point in numbers["points"] if point["controls"] == controls]
        errors.plot(
            noise, [s["rms_error"] for s in scores], "o-", color=colour, label=f"N = {controls}"
        )
        errors.plot(noise, [s["rms_sd"] for s in scores], ":", color=colour)
        coverage.plot(noise, [100 * s["coverage"] for s in scores], "o-", color=colour)
    errors.plot([], [], ":", color=PRIOR, label="error that the posterior claims")
    errors.set_title(METHODS[method])
    coverage.axhline(95, color=PRIOR, linestyle="--")
    coverage.set_xlabel(r"noise $1/\sqrt{s}$")
