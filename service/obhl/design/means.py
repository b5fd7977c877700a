"""The Pauli means that a probe is expected to show: measured where they are, else predicted."""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Complexes, Floats
from obhl.design.knowledge import Knowledge
from obhl.design.patches import patches_of
from obhl.design.times import places_among
from obhl.inference.constraints import equations_of
from obhl.inference.likelihood.preparation import eigenbasis
from obhl.model import Probe
from obhl_client.schemas.definition import Quench, Steady

_PREDICTION_SHOTS = 10  # what a prediction counts for beside measured shots
_SHOTS_THAT_SPEAK_ALONE = 30
_USUAL_SHOTS = 100  # for the two pseudo-shots, which keep a variance above zero
_DOUBT = 0.3  # of a typical mean: an unknown state may show what its stand-in does not


@dataclass(frozen=True, eq=False)
class Means:
    """Arrays of shape (times, strings). `variance` is one shot's, with readout error undone."""

    values: Floats
    variance: Floats
    shots: Floats


class Predictor:
    """Probes with the same controls share their patches' spectra."""

    def __init__(self, knowledge: Knowledge, rng: np.random.Generator) -> None:
        self._knowledge, self._rng = knowledge, rng
        self._spectra: dict[object, tuple[Floats, Complexes]] = {}

    def means(
        self, probe: Probe, preparation: Steady | Quench, times: Floats, needed: Bools
    ) -> Means:
        model = self._knowledge.model
        observables = equations_of(model).observables
        contrasts = np.append(1 - model.readout.sum(axis=1), 1.0)
        contrast = contrasts[observables.qubits].prod(axis=1)[observables.support_of]
        shots, totals = np.zeros((2, len(times), observables.size))
        evidence = self._knowledge.evidence.get(probe)
        pooled = evidence.pooled if evidence else {}
        for t, own in zip(places_among(times, pooled), pooled.values(), strict=True):
            if t >= 0:
                shots[t] += own.sums.shots
                totals[t] += own.sums.totals / contrast
        weight = _PREDICTION_SHOTS * (shots < _SHOTS_THAT_SPEAK_ALONE)
        if weight[:, needed].any():
            totals += weight * self._predicted(probe, preparation, times)
        values = np.clip(totals / (shots + weight), -1, 1)
        variance = contrast**-2 - values**2 + 2 / np.maximum(shots, _USUAL_SHOTS)
        values[:, 0], variance[:, 0] = 1.0, 0.0
        return Means(values, variance, shots)

    def _predicted(self, probe: Probe, preparation: Steady | Quench, times: Floats) -> Floats:
        """Steady states stand in as the lowest eigenstates, unknown starts as random products."""
        knowledge, model = self._knowledge, self._knowledge.model
        patches = patches_of(model)
        if probe.controls not in self._spectra:
            couplings = knowledge.dynamics(probe, knowledge.draw)[model.slots.terms]
            self._spectra[probe.controls] = patches.spectra(couplings)
        spectra = self._spectra[probe.controls]
        if isinstance(preparation, Steady):
            steady = [n for n, p in model.definition.preparations.items() if p.kind == "steady"]
            means = patches.steady(spectra, steady.index(probe.preparation))
        elif preparation.state and not preparation.gates:
            kets = {character: eigenbasis(character)[:, 0] for character in set(preparation.state)}
            return patches.quench(spectra, np.array([kets[c] for c in preparation.state]), times)
        else:
            means = patches.quench(spectra, _random_kets(probe.preparation, model.size), times)
        if knowledge.rehearsal:
            return means
        observables = equations_of(model).observables
        typical = 3.0 ** (-observables.weights[observables.support_of] / 2)
        return means + _DOUBT * typical * self._rng.standard_normal(observables.size)


def _random_kets(preparation: str, size: int) -> Complexes:
    """The same for a preparation under all its controls."""
    kets = np.random.default_rng(list(preparation.encode())).normal(size=(size, 2, 2)) @ [1, 1j]
    return np.asarray(kets / np.linalg.norm(kets, axis=1, keepdims=True))
