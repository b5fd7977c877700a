"""Pulser's registers, sequences and results, for the ground-rydberg basis."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from obhl_client.adapters.arrays import from_counts
from obhl_client.adapters.atom_array import DEFAULT_TIMES, AtomArray
from obhl_client.adapters.atom_drive import CONTROLS, NANOSECOND, Floats, Segment, sampled
from obhl_client.adapters.decoding import member
from obhl_client.errors import FormatError
from obhl_client.optional import required
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement
from obhl_client.sequences import from_waveforms

_BASIS = "ground-rydberg"
_LASER = "laser"  # the name under which the global channel is declared
_STRONGEST = 12.0  # rad/us: the default drive, on a channel that allows it
_SHOTS = 2000
# Where a smooth waveform is cut, as a share of its peak. Each piece then gets its line of least
# squares, which keeps its area and its centre, so the state's error is far smaller than this.
_BEND = 0.02
_DIGITS = 10  # of an amplitude: the rest is the round-off of that fit

# Pulser dephases with sqrt(2 rate) |r><r| and OBHL with sqrt(rate / 2) Z, so the rates are equal.
_NOISE = {
    "decay": "relaxation_rate",
    "dephasing": "dephasing_rate",
    "p1_given_0": "p_false_pos",
    "p0_given_1": "p_false_neg",
}


class PulserArray(AtomArray):
    """A Pulser `register` on a `device`, driven through its global Rydberg channel.

    The atoms are labelled from 0 in the register's order, and their ids become `qubit_names`. With
    a `detuning_map`, the device's first DMM (detuning map modulator) is the control `local`.

    A channel with a `mod_bandwidth` smooths its pulses, and records describe that output. Give
    `modulation=False` only for an emulator that is run without `with_modulation`.
    """

    def __init__(
        self, register: Any, device: Any, *, detuning_map: Any = None, modulation: bool = True
    ) -> None:
        _pulser()
        self._ids = [str(atom) for atom in member(register, "qubits", "a Pulser register")]
        channels = member(device, "channels", "a Pulser device")
        lasers = [name for name, channel in channels.items() if _is_global_rydberg(channel)]
        if not lasers:
            raise FormatError(f"device: needs a global Rydberg channel; got {list(channels)}")
        if detuning_map is not None and not device.dmm_channels:
            raise FormatError(f"detuning_map: needs a device with a DMM; got {device.name}")
        self.register, self.device = register, device
        self._detuning_map, self._modulation = detuning_map, modulation
        self._laser_id, self._laser = lasers[0], channels[lasers[0]]
        pattern = None if detuning_map is None else _weights(detuning_map, register)
        super().__init__(_positions(register), float(device.interaction_coeff), pattern)

    def sequence(self, measurement: Measurement, definition: Definition) -> Any:
        """The `pulser.Sequence` that comes nearest to a measurement.

        The device may round or smooth it, so post its result through `record`, or use `measure`.
        """
        return self._program(self._asked(measurement, definition))

    def outcomes(self, result: Any) -> Outcomes:
        """A backend's `Results`, a remote batch of one job, or counts in the register's order."""
        if isinstance(result, Mapping):
            return from_counts(result, self._labels)
        if isinstance(result, Sequence):
            if len(result) != 1:
                raise FormatError(f"result: must be that of one job; got {len(result)} results")
            result = result[0]
        order = [str(atom) for atom in member(result, "atom_order", "a Pulser result")]
        if sorted(order) != sorted(self._ids):
            raise FormatError(f"atom_order: must have {self._ids!r:.100}; got {order!r:.100}")
        try:
            counts = result.final_bitstrings
        except RuntimeError as error:
            raise FormatError(f"result: must hold shots. {error}") from None
        return from_counts(counts, [self._ids.index(atom) for atom in order]).select(self._labels)

    def _own_fields(self) -> dict[str, Any]:
        strong = min(_STRONGEST, self._laser.max_amp or math.inf)
        weak, longest = strong / 3, (self.device.max_sequence_duration or math.inf) * NANOSECOND
        settings = [{"omega": o, "delta": d} for o in (weak, strong) for d in (-weak, 0.0, weak)]
        if self.pattern is not None:
            settings += [{"omega": weak, "delta": delta, "local": -weak} for delta in (0.0, weak)]
        lab = {
            "settings": settings,
            "times": [time for time in DEFAULT_TIMES if time < longest],
            "shots": min(_SHOTS, self.device.max_runs or _SHOTS),
            "cost": {"setting": 100},
        }
        names = {str(label): atom for label, atom in enumerate(self._ids) if atom != str(label)}
        return {"lab": lab} | ({"qubit_names": names} if names else {})

    def _noise(self) -> dict[str, float]:
        if (model := self.device.noise_model) is None:
            return {}
        others = sorted(set(model.noise_types) - {"relaxation", "dephasing", "SPAM"})
        if others := others + ["state_prep_error"] * bool(model.state_prep_error):
            warnings.warn(
                f"The definition leaves out this noise of the device: {', '.join(others)}."
                " Add `fluctuations` or `dissipation` for what matters.",
                stacklevel=3,
            )
        return {own: float(getattr(model, theirs)) for own, theirs in _NOISE.items()}

    def _program(self, segments: Sequence[Segment]) -> Any:
        pulser = _pulser()
        try:
            sequence = pulser.Sequence(self.register, self.device)
            sequence.declare_channel(_LASER, self._laser_id)
            local: list[float] = []
            for samples in self._pulses(segments):
                omega, delta = (pulser.CustomWaveform(column) for column in samples.T[:2])
                sequence.add(pulser.Pulse(omega, delta, samples[0, -1]), _LASER)
                # Pulser puts a wait before a pulse if the channel needs it to change its phase.
                wait = sequence.get_duration(_LASER) - len(samples) - len(local)
                local += [0.0] * wait + samples[:, 2].tolist()
            if any(local):
                dmm = next(iter(self.device.dmm_channels))
                sequence.config_detuning_map(self._detuning_map, dmm)
                sequence.add_dmm_detuning(pulser.CustomWaveform(local), dmm)
            sequence.measure(_BASIS)
        except (ValueError, RuntimeError) as error:
            raise FormatError(f"measurement: {self.device.name} cannot play it. {error}") from error
        return sequence

    def _pulses(self, segments: Sequence[Segment]) -> Iterator[Floats]:
        """The samples of each stretch of one phase, padded with zeros to what the clock allows.

        The first is padded in front, where a wait does nothing. It always gets a zero there, as
        Pulser's emulator would play only half of a first sample.
        """
        samples = np.concatenate([np.zeros((1, len(CONTROLS) + 1)), sampled(segments)])
        samples[0, -1] = samples[:2, -1][-1]
        clock = self._laser.clock_period
        for index, pulse in enumerate(np.split(samples, _phase_steps(samples))):
            length = math.ceil(max(len(pulse), self._laser.min_duration) / clock) * clock
            padding = np.zeros((length - len(pulse), pulse.shape[1]))
            padding[:, -1] = pulse[0, -1]
            yield np.concatenate([pulse, padding] if index else [padding, pulse])

    def _samples(self, program: Any) -> Floats:
        self._require_own(program)
        duration = program.get_duration(include_fall_time=self._modulation)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "No modulation bandwidth")
            output = _pulser().sampler.sample(program, self._modulation, duration)
        used = {name: own for name, own in output.channel_samples.items() if not own.is_empty()}
        samples, lasers = np.zeros((duration, len(CONTROLS) + 1)), []
        for name, own in used.items():
            if (detuning_map := getattr(own, "detuning_map", None)) is not None:
                self._require_pattern(_weights(detuning_map, program.register))
                samples[:, 2] += _plain(own.det)
                continue
            lasers.append(name)
            if len(lasers) > 1 or not _is_global_rydberg(program.declared_channels[name]):
                raise FormatError(
                    f"channels: must be one global Rydberg channel, and DMMs; got {list(used)}"
                )
            samples[:, [0, 1, -1]] = np.transpose(
                [_plain(s) for s in (own.amp, own.det, own.phase)]
            )
        return samples

    def _segments(self, program: Any) -> list[Segment]:
        samples = self._samples(program)
        cuts = sorted({*_bends(samples[:, :-1]), *_phase_steps(samples)})
        return [_line(piece) for piece in np.split(samples, cuts) if len(piece)]

    def _require_own(self, sequence: Any) -> None:
        if not isinstance(sequence, _pulser().Sequence):
            raise FormatError(f"sequence: must be a pulser.Sequence; got {sequence!r:.80}")
        if sequence.is_parametrized() or sequence.is_register_mappable():
            raise FormatError("sequence: must be built; got one with open variables or atoms")
        if (ids := [str(atom) for atom in sequence.register.qubits]) != self._ids:
            raise FormatError(f"register: must have {self._ids!r:.100}; got {ids!r:.100}")
        self._require_positions(_positions(sequence.register))
        if (level := sequence.device.rydberg_level) != self.device.rydberg_level:
            raise FormatError(f"rydberg_level: must be {self.device.rydberg_level}; got {level}")
        if sequence.is_measured() and (basis := sequence.get_measurement_basis()) != _BASIS:
            raise FormatError(f"sequence: must be measured in the basis {_BASIS}; got {basis}")


def _pulser() -> ModuleType:
    return required("pulser", "the Pulser adapter")


def _is_global_rydberg(channel: Any) -> bool:
    return bool(channel.addressing == "Global" and channel.basis == _BASIS)


def _plain(array: Any) -> Floats:
    return np.asarray(array.as_array(detach=True), dtype=float)


def _positions(register: Any) -> list[Floats]:
    return [_plain(position) for position in register.qubits.values()]


def _weights(detuning_map: Any, register: Any) -> list[float]:
    weights = detuning_map.get_qubit_weight_map(register.qubits)
    return [float(weights[atom]) for atom in register.qubits]


def _phase_steps(samples: Floats) -> list[int]:
    return [int(index) + 1 for index in np.flatnonzero(np.diff(samples[:, -1]))]


def _bends(amplitudes: Floats) -> list[int]:
    """Where to cut the samples so that each piece is nearly straight."""
    if len(amplitudes) < 2:
        return []
    waveforms = dict(zip(CONTROLS, amplitudes.T, strict=True))
    lines = from_waveforms(np.arange(len(amplitudes)), waveforms, tolerance=_BEND)
    return [end + 1 for end in itertools.accumulate(round(line["duration"]) for line in lines)]


def _line(samples: Floats) -> Segment:
    """The least-squares line through samples that each last a nanosecond."""
    shares = (np.arange(len(samples)) + 0.5) / len(samples) - 0.5
    middle = samples[:, :-1].mean(axis=0)
    rise = shares @ samples[:, :-1] / (shares @ shares or 1)
    start, end = (tuple((middle + side * rise).round(_DIGITS).tolist()) for side in (-0.5, 0.5))
    return Segment(len(samples) * NANOSECOND, start, end, float(samples[0, -1]))
