"""A Qiskit backend's calibration as the definition of its idle qubits."""

import math
import statistics
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from obhl_client.adapters.circuits import on_backend
from obhl_client.adapters.qiskit_job import sequencer_of
from obhl_client.adapters.transmons import idle_definition
from obhl_client.errors import FormatError
from obhl_client.models import rates_from_lifetimes
from obhl_client.names import labels_of
from obhl_client.units import RADIANS_PER_SECOND
from obhl_client.values import real_number

_LEAST_CONTRAST = 0.2  # of a readout: below it, a qubit needs 25 times the shots
_LEAST_READOUT_SD = 0.005
_UNKNOWN_READOUT = {"mean": 0.03, "sd": 0.05}
_UNKNOWN_LIFETIME = 100.0  # us
_ERRORS = {"p1_given_0": "prob_meas1_prep0", "p0_given_1": "prob_meas0_prep1"}

Notes = dict[str, list[Any]]
"""By what was done about it, the qubits or pairs whose calibration is missing or broken."""


class CalibrationWarning(UserWarning):
    """A backend's calibration has missing or broken values. It says what stands in their place."""


def from_qiskit_backend(
    backend: Any,
    name: str,
    qubits: Iterable[int] | None = None,
    *,
    detuning_sd: float = 30.0,
    zz_sd: float = 100.0,
) -> dict[str, Any]:
    """The definition of `models.idle_transmons` for these qubits, by default all that work.

    It is in kHz and us. The coupling map gives the edges, and the calibration gives the priors'
    means: T1, T2, both readout errors and ZZ. `detuning_sd` is how far a qubit may lie from its
    frame, and `zz_sd` how large a ZZ may be that the backend does not report. One
    `CalibrationWarning` lists every value that is missing or broken, and what stands in its place.
    """
    if getattr(backend, "coupling_map", None) is None:
        raise FormatError(f"backend: must have a coupling map; got {backend!r:.80}")
    properties = backend.properties() if hasattr(backend, "properties") else None
    notes: Notes = defaultdict(list)
    labels = _working(backend, properties, qubits, notes)
    couplings = {(min(edge), max(edge)) for edge in backend.coupling_map}
    edges = sorted(edge for edge in couplings if set(edge) <= set(labels))
    definition = idle_definition(
        name,
        labels,
        edges,
        sequencer_of(backend, {label: label for label in labels}).edge,
        detuning={"mean": 0, "sd": detuning_sd},
        zz={"mean": 0, "sd": zz_sd},
    )
    reported = _reported_zz(properties, couplings)
    for a, b in edges:
        if zz := reported.get((a, b)):
            # So wide that the other sign is 2 sd away, as conventions for it differ.
            prior = {"mean": zz, "sd": max(abs(zz), zz_sd / 10)}
            definition["hamiltonian"]["terms"][f"N{a} N{b}"] = prior
        else:
            notes[f"no ZZ is reported, so 0 +- {zz_sd:g} kHz is taken"].append((a, b))
    definition["dissipation"] = _dissipation(backend, labels, notes)
    definition["readout"] = {str(q): _readout(backend, properties, q, notes) for q in labels}
    if notes:
        lines = (f"{what}: {', '.join(map(str, where))}" for what, where in notes.items())
        message = "\n- ".join([f"The calibration of {backend.name} has gaps.", *lines])
        warnings.warn(message, CalibrationWarning, stacklevel=2)
    return definition


def _working(
    backend: Any, properties: Any, qubits: Iterable[int] | None, notes: Notes
) -> list[int]:
    wanted = range(backend.num_qubits) if qubits is None else qubits
    working = []
    for qubit in on_backend(sorted(labels_of(wanted)), backend):
        errors = _errors(backend, properties, qubit)
        if properties is not None and not properties.is_qubit_operational(qubit):
            fault = "it is marked as not operational"
        elif 1 - sum(errors.values()) < _LEAST_CONTRAST:
            fault = f"its two readout errors add up to over {1 - _LEAST_CONTRAST:g}"
        else:
            working.append(qubit)
            continue
        if qubits is not None:
            raise FormatError(f"qubits: must all work; got {qubit}, and {fault}")
        notes[f"a qubit is left out, as {fault}"].append(qubit)
    if not working:
        raise FormatError(f"backend: must have a qubit that works; got none on {backend.name}")
    return working


def _within(value: object, low: float, high: float) -> float | None:
    number = real_number(value)
    return float(number) if number is not None and low <= float(number) <= high else None


def _both_errors(properties: Any, qubit: int) -> dict[str, float]:
    """Both readout errors, or neither."""
    own = {} if properties is None else {p.name: p.value for p in properties.qubits[qubit]}
    given = {name: _within(own.get(key), 0, 1) for name, key in _ERRORS.items()}
    errors = {name: error for name, error in given.items() if error is not None}
    return errors if len(errors) == len(given) else {}


def _errors(backend: Any, properties: Any, qubit: int) -> dict[str, float]:
    """Failing both, the mean of the two stands for each."""
    measure = backend.target["measure"].get((qubit,)) if "measure" in backend.target else None
    mean = _within(getattr(measure, "error", None), 0, 1)
    return _both_errors(properties, qubit) or ({} if mean is None else dict.fromkeys(_ERRORS, mean))


def _readout(backend: Any, properties: Any, qubit: int, notes: Notes) -> dict[str, Any]:
    """A calibration has few shots and is hours old, so the errors are learned too."""
    if not (errors := _errors(backend, properties, qubit)):
        prior = "{mean:g} +- {sd:g}".format(**_UNKNOWN_READOUT)
        notes[f"no readout error is reported, so {prior} is taken"].append(qubit)
        return {name: dict(_UNKNOWN_READOUT) for name in _ERRORS}
    if not (has_both := bool(_both_errors(properties, qubit))):
        notes["only the mean readout error is reported, so it is taken for both"].append(qubit)
    return {
        name: {"mean": error, "sd": max(error / 2 if has_both else error, _LEAST_READOUT_SD)}
        for name, error in errors.items()
    }


def _dissipation(backend: Any, labels: list[int], notes: Notes) -> dict[str, dict[str, Any]]:
    t1, t2 = (_lifetimes(backend, which, labels, notes) for which in ("t1", "t2"))
    if impossible := [q for q in labels if t2[q] > 2 * t1[q]]:
        notes["T2 is above 2 T1, so 2 T1 is taken"] = impossible
    rates = {str(q): rates_from_lifetimes(t1[q], min(t2[q], 2 * t1[q])) for q in labels}
    return {kind: {q: own[kind] for q, own in rates.items()} for kind in ("decay", "dephasing")}


def _lifetimes(backend: Any, which: str, labels: list[int], notes: Notes) -> dict[int, float]:
    """In us. The median of the whole chip stands in for one that is missing."""
    given = enumerate(backend.target.qubit_properties or [])
    seconds = {qubit: _within(getattr(own, which, None), 1e-12, 1e6) for qubit, own in given}
    known = {qubit: 1e6 * own for qubit, own in seconds.items() if own}
    typical = statistics.median(known.values()) if known else _UNKNOWN_LIFETIME
    if missing := [label for label in labels if label not in known]:
        notes[f"no {which.upper()} is reported, so {typical:.0f} us is taken"] = missing
    return {label: known.get(label, typical) for label in labels}


def _reported_zz(
    properties: Any, couplings: set[tuple[int, int]]
) -> Mapping[tuple[int, int], float]:
    """In kHz. A name joins two numbers, so `zz_112` is left out if it may be 1-12 or 11-2."""
    spellings = [(f"zz_{a}{b}", edge) for edge in couplings for a, b in (edge, edge[::-1])]
    uses = Counter(name for name, _ in set(spellings))
    edge_of = {name: edge for name, edge in spellings if uses[name] == 1}
    return {
        edge_of[own.name]: own.value * RADIANS_PER_SECOND[own.unit] / RADIANS_PER_SECOND["kHz"]
        for own in getattr(properties, "general", ())
        if own.name in edge_of
        and own.unit in RADIANS_PER_SECOND
        and math.isfinite(real_number(own.value) or math.nan)
    }
