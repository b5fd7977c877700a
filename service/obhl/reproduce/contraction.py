"""Figure 2: the posterior of a long chain contracts as controls are added."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obhl.arrays import Floats
from obhl.inference import Learner, paper
from obhl.reproduce import cases
from obhl.reproduce.run import Numbers, Run
from obhl.reproduce.style import METHOD_COLOURS, METHODS, PRIOR, TRUTH
from obhl_client.schemas.batch import Batch

QUBITS, QUICK_QUBITS, CONTROLS, PRIOR_SD = 100, 20, 4, 0.1
SHOTS_PER_SETTING = 20_000
SHOWN = np.array([0, 1])


def compute(run: Run) -> Numbers:
    qubits = QUICK_QUBITS if run.quick else QUBITS
    definition = cases.with_controls(
        cases.ground_states(qubits, "chain", PRIOR_SD), CONTROLS, run.rng
    )
    device = cases.simulated(definition, seed=run.seed())
    model, truth = device.model, cases.true_couplings(device)
    learner, constraints, belief = (
        Learner(model),
        paper.Constraints(model),
        paper.Belief.prior(model),
    )

    def summary(mean: Floats, sd: Floats, covariance: Floats) -> Numbers:
        scores = cases.score(truth, mean[model.couplings], sd[model.couplings])
        return {"mean": mean[SHOWN], "covariance": covariance} | scores

    prior = summary(belief.mean, belief.sd, belief.covariance[np.ix_(SHOWN, SHOWN)])
    stages = []
    for added in run.track(range(CONTROLS + 1), description="Figure 2"):
        controls = {f"v{added}": 1.0} if added else {}
        records = cases.measure_chain(device, controls, SHOTS_PER_SETTING, run.rng)
        learner.add(Batch(records=records))
        submodel = constraints.submodel(
            model.probe("ground", controls), constraints.estimate(records)
        )
        belief = paper.online_step(belief, submodel)
        if added % 2 == 0:
            fit = learner.fit()
            printed = summary(belief.mean, belief.sd, belief.covariance[np.ix_(SHOWN, SHOWN)])
            ours = summary(fit.mean, fit.sd, fit.covariance(SHOWN)) | {"settled": fit.settled}
            stages.append({"controls": added, "printed": printed, "ours": ours})
    return {
        "qubits": qubits,
        "couplings": len(truth),
        "shots_per_probe": 27 * SHOTS_PER_SETTING,
        "truncation_error": device.truncation_error,
        "names": [model.names[i] for i in SHOWN],
        "truth": truth[SHOWN],
        "prior": prior,
        "stages": stages,
    }


def draw(numbers: Numbers) -> Figure:
    figure = Figure((13.5, 6))
    figure.suptitle(
        rf"2$\sigma$ ellipses for two of the {numbers['couplings']} couplings of a"
        f" {numbers['qubits']}-qubit chain, at {numbers['shots_per_probe']:,} shots a probe"
        "\n(in two dimensions, a calibrated one holds the truth 86% of the time)"
    )
    panels = figure.subplots(1, len(numbers["stages"]), sharex=True, sharey=True)
    for axes, stage in zip(panels, numbers["stages"], strict=True):
        _draw_ellipse(axes, "prior", numbers["prior"], PRIOR)
        for method, name in METHODS.items():
            _draw_ellipse(axes, name, stage[method], METHOD_COLOURS[method])
        axes.plot(*numbers["truth"], "*", color=TRUTH, markersize=11)
        axes.annotate("truth", numbers["truth"], (7, 5), textcoords="offset points")
        axes.set(title=f"{stage['controls']} controls", xlabel=numbers["names"][0])
        axes.locator_params(nbins=5)
        axes.legend(title="over all couplings", loc="upper center", bbox_to_anchor=(0.5, -0.14))
    panels[0].set_ylabel(numbers["names"][1])
    return figure


def _draw_ellipse(axes: Axes, name: str, belief: Numbers, colour: str) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    edge = 2 * np.linalg.cholesky(belief["covariance"]) @ [np.cos(angles), np.sin(angles)]
    label = f"{name}: rms error {belief['rms_error']:.3f}, coverage {belief['coverage']:.0%}"
    x, y = (edge.T + belief["mean"]).T
    axes.fill(x, y, facecolor=(colour, 0.15), edgecolor=colour, label=label)
    axes.plot(*belief["mean"], ".", color=colour)
