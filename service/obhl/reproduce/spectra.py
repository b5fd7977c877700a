"""Figure 1: more eigenstates shrink the kernel and open the gap."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obhl.arrays import Floats
from obhl.inference import paper
from obhl.model import Model
from obhl.reproduce import cases
from obhl.reproduce.run import Numbers, Run
from obhl.reproduce.style import OURS, PRIOR, SERIES
from obhl.simulator.blocks import Block
from obhl.simulator.steady import lowest_levels

ISING_QUBITS, CHAIN_QUBITS, MOST_STATES = 6, 10, 8
ZERO = 1e-11  # singular values below this are rounding


def compute(run: Run) -> Numbers:
    ising = Model(cases.long_range_ising(ISING_QUBITS, 0.1))
    chain = Model(cases.ground_states(CHAIN_QUBITS, "chain", 1.0))
    draws = run.track(range(10 if run.quick else 100), description="Figure 1")
    return {
        "disordered": _spectra(ising, ising.prior.sample(run.rng)),
        "uniform": _spectra(ising, ising.prior.mean),
        "gaps": [
            [paper.spectral_gap(a) for a in _stacks(chain, chain.prior.sample(run.rng))]
            for _ in draws
        ],
    }


def draw(numbers: Numbers) -> Figure:
    figure = Figure((13, 4))
    disordered, uniform, gaps = figure.subplots(1, 3)
    uniform.sharey(disordered)
    ising = f"Long-range Ising, {ISING_QUBITS} qubits"
    _draw_spectra(disordered, numbers["disordered"], f"(a) {ising}, disorder 0.1")
    _draw_spectra(uniform, numbers["uniform"], f"(b) {ising}, no disorder")
    states, values = np.arange(1, MOST_STATES + 1), np.transpose(numbers["gaps"])
    gaps.semilogy(states, values, color=PRIOR, alpha=0.3, linewidth=0.7)
    gaps.semilogy(states, np.median(values, axis=1), "o-", color=OURS, label="median")
    gaps.set_title(f"(c) {values.shape[1]} random chains of {CHAIN_QUBITS} qubits")
    gaps.set(xlabel="eigenstates", ylabel=r"spectral gap of $A^T A$")
    gaps.legend(loc="lower right")
    return figure


def _stacks(model: Model, couplings: Floats) -> list[Floats]:
    """A for the lowest eigenstate, the lowest two, and so on."""
    block = Block(tuple(range(model.size)), dict(cases.hamiltonian(model, couplings)), [])
    matrices = cases.exact_matrices(paper.Constraints(model), lowest_levels(block, MOST_STATES)[1])
    return [paper.stack_states(matrices[:count]) for count in range(1, MOST_STATES + 1)]


def _spectra(model: Model, couplings: Floats) -> list[Numbers]:
    stacks = _stacks(model, couplings)
    spectra = {states: paper.singular_values(stacks[states - 1]) for states in (1, 2, 4)}
    return [
        {"states": states, "kernel": int(np.sum(values < ZERO)), "singular_values": values}
        for states, values in spectra.items()
    ]


def _draw_spectra(axes: Axes, spectra: list[Numbers], title: str) -> None:
    for spectrum, colour in zip(spectra, SERIES, strict=False):
        values = np.maximum(spectrum["singular_values"], 1e-17)
        label = f"N = {spectrum['states']}: kernel of dimension {spectrum['kernel']}"
        axes.semilogy(
            np.arange(len(values)) + 1, values, ".-", color=colour, label=label, lw=0.6, ms=4
        )
    axes.set(title=title, xlabel="index", ylabel="singular value of $A$")
    axes.legend(title="N eigenstates", loc="center right")
