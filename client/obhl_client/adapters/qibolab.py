"""Qibolab 0.2: a platform gives a definition, and measurements give pulse sequences."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from obhl_client.adapters.arrays import from_bits
from obhl_client.adapters.jobs import Job, equal_shares
from obhl_client.adapters.rotations import Pulse
from obhl_client.adapters.timetable import Sequencer, Timetable, edge_of, timetable
from obhl_client.adapters.transmons import idle_definition
from obhl_client.errors import FormatError
from obhl_client.models import Uncertain
from obhl_client.names import Qubit, qubits_of
from obhl_client.optional import required
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement

_PURPOSE = "the Qibolab adapter"
_NS = 1e-9
_UNCALIBRATED_READOUT = {"mean": 0.03, "sd": 0.03}


@dataclass(frozen=True)
class QibolabJob(Job):
    """Run `platform.execute(job.sequences, nshots=job.shots)`, and give its results to `records`.

    `acquisitions` has, for each sequence, the label that each acquisition's id reads.
    """

    sequences: list[Any]
    acquisitions: list[dict[Any, int]]

    def records(self, results: Mapping[Any, Any]) -> list[Record]:
        """A record for each measurement, with the time and the steps that were played."""
        return self._records([from_qibolab_results(results, own) for own in self.acquisitions])


def from_qibolab_results(results: Mapping[Any, Any], qubits: Mapping[Any, Qubit]) -> Outcomes:
    """The discriminated single shots of one sequence, from `platform.execute` without sweepers.

    `qubits` maps the id of each acquisition that is wanted to its qubit's label or name.
    """
    if not isinstance(qubits, Mapping) or not isinstance(results, Mapping):
        raise FormatError("results and qubits: must both be mappings by acquisition id")
    labels, columns = qubits_of(qubits.values()), []
    for acquisition, qubit in qubits.items():
        if acquisition not in results:
            raise FormatError(
                f"results: must hold the acquisition of qubit {qubit!r}; got others only."
                " Are they of these very sequences?"
            )
        shots = np.asanyarray(results[acquisition])
        if shots.ndim != 1 or not np.isin(shots, (0, 1)).all() or np.ma.is_masked(shots):
            raise FormatError(
                f"results: must be a row of 0 and 1 for qubit {qubit!r}, as from DISCRIMINATION and"
                f" SINGLESHOT without sweepers; got {_what(shots)}"
            )
        columns.append(shots)
    if len(counts := {len(column) for column in columns}) > 1:
        raise FormatError(f"results: must hold the same shots of each qubit; got {sorted(counts)}")
    return from_bits(np.column_stack(columns), labels)


def _what(shots: Any) -> str:
    if shots.ndim == 0:
        return "an average"
    if shots.ndim > 1:
        return f"the shape {shots.shape}, as of IQ values or a sweep"
    return f"values such as {shots[~np.isin(shots, (0, 1))][:2].tolist()}, or masked ones"


def from_qibolab_platform(
    platform: Any,
    name: str,
    qubits: Iterable[Qubit] | None = None,
    *,
    edges: Iterable[Sequence[Qubit]] | None = None,
    detuning: Uncertain,
    zz: Uncertain,
    t1: float,
    t2: float,
) -> dict[str, Any]:
    """The definition of `models.idle_transmons`, in kHz and us, for these of the platform's qubits.

    `edges` are by default the platform's pairs among them. A qubit's number is its label. If any
    has a name instead, labels are places in `platform.qubits`, and names become `qubit_names`.
    A platform knows no readout errors, so they are learned, from 0.03 +- 0.03.
    """
    is_numbered = _is_numbered(platform)
    label_of = {own: own if is_numbered else place for place, own in enumerate(platform.qubits)}
    chosen = list(label_of if qubits is None else qubits)
    if not chosen or len(set(chosen) & set(label_of)) != len(chosen):
        raise FormatError(f"qubits: must be among {list(label_of)}, each once; got {chosen}")
    pairs = [p for p in platform.pairs if set(p) <= set(chosen)] if edges is None else list(edges)
    if strays := [pair for pair in pairs if not set(pair) <= set(chosen)]:
        raise FormatError(f"edges: must join qubits among {chosen}; got {strays[0]}")
    if edges is None and not platform.pairs and len(chosen) > 1:
        raise FormatError(
            "edges: are required, as the platform has no two-qubit natives to show them; got none."
            " For qubits that are not coupled, give []"
        )
    own = {label_of[qubit]: qubit for qubit in chosen}
    definition = idle_definition(
        name,
        list(own),
        [[label_of[qubit] for qubit in pair] for pair in pairs],
        _sequencer(platform, own, 1).edge,
        detuning=detuning,
        zz=zz,
        t1=t1,
        t2=t2,
    )
    errors = ("p1_given_0", "p0_given_1")
    definition["readout"] = {str(q): {e: dict(_UNCALIBRATED_READOUT) for e in errors} for q in own}
    names = {str(label): str(qubit) for label, qubit in own.items()}
    return definition | ({} if is_numbered else {"qubit_names": names})


def to_qibolab_job(
    measurements: Iterable[Measurement],
    definition: Definition,
    platform: Any,
    *,
    controls: Mapping[str, str] | None = None,
    grid: float = 4,
    phase_sign: Literal[-1, 1] = -1,
) -> QibolabJob:
    """Pulse sequences of the platform's natives that prepare, wait, play gates and read out.

    A qubit is the platform's of its name in `qubit_names`, or else of its label. `controls` maps a
    control to the channel that plays it, as a pulse of its amplitude and of phase 0. Pulses start
    at multiples of `grid` ns. A wait runs from the centre of one to that of the next, and the job's
    `records` have the times that were played.

    A drive cos(w t + phase) turns a qubit about the azimuth -phase, and the emulator does so too.
    Give `phase_sign=1` if your electronics play cos(w t - phase).
    """
    samples = grid * platform.sampling_rate
    if not (0 < samples < math.inf and math.isclose(samples, round(samples))):
        raise FormatError(f"grid: must be a whole number of the platform's samples; got {grid} ns")
    if phase_sign not in (-1, 1):
        raise FormatError(f"phase_sign: must be -1 or 1; got {phase_sign!r}")
    qubits = {label: _qubit(label, definition, platform) for label in definition.labels}
    if len(set(qubits.values())) < len(qubits):
        raise FormatError(f"qubits: each needs a qubit of its own on the platform; got {qubits}")
    sequencer = _sequencer(platform, qubits, grid)
    tables = [timetable(asked, definition, sequencer) for asked in measurements]
    played, copies, shots = equal_shares([table.measurement for table in tables])
    writer = _Writer(platform, qubits, controls or {}, grid, phase_sign)
    written = [writer.write(own) for own, n in zip(tables, copies, strict=True) for _ in range(n)]
    return QibolabJob(
        played, copies, shots, [own[0] for own in written], [own[1] for own in written]
    )


def _is_numbered(platform: Any) -> bool:
    return all(isinstance(own, int) for own in platform.qubits)


def _qubit(label: int, definition: Definition, platform: Any) -> Qubit:
    name = definition.qubit_names.get(str(label))
    # On a numbered platform, a name of digits is the lab's own, and may be another qubit's number.
    for own in () if _is_numbered(platform) else platform.qubits:
        if str(own) == name:
            return own  # type: ignore[no-any-return]
    if label in platform.qubits:
        return label
    raise FormatError(
        f"qubits: must be the platform's, {list(platform.qubits)}, by their `qubit_names` or their"
        f" labels; got {name or label!r}"
    )


def _natives(platform: Any, qubit: Qubit) -> Any:
    natives = platform.natives.single_qubit.get(qubit)
    if natives is None or natives.MZ is None or (natives.RX is None and natives.RX90 is None):
        raise FormatError(f"platform: needs the natives MZ, and RX or RX90, of {qubit!r}; got less")
    return natives


def _sequencer(platform: Any, qubits: Mapping[int, Qubit], grid: float) -> Sequencer:
    def length(label: int, pulse: Pulse) -> float:
        rotation = _natives(platform, qubits[label]).R(pulse.angle)
        return float(sum(part.duration for _, part in rotation)) * _NS

    def edge(label: int) -> float:
        quarter = _natives(platform, qubits[label]).R(math.pi / 2)
        envelope = np.concatenate([part.i(platform.sampling_rate) for _, part in quarter])
        return edge_of(envelope) * length(label, Pulse(math.pi / 2, 0))

    return Sequencer(grid * _NS, length, sum(map(edge, qubits)) / len(qubits))


@dataclass(frozen=True)
class _Writer:
    platform: Any
    qubits: Mapping[int, Qubit]
    controls: Mapping[str, str]
    grid: float
    phase_sign: int

    def write(self, table: Timetable) -> tuple[Any, dict[Any, int]]:
        """The sequence, and the label that each of its acquisitions reads."""
        qibolab = required("qibolab", _PURPOSE)
        parts = [
            (start, self._natives(label).R(pulse.angle, self.phase_sign * pulse.azimuth))
            for start, label, pulse in table.pulses
        ]
        parts += [(start, self._drives(length, ramps)) for start, length, ramps in table.drives]
        readouts = {label: self._natives(label).MZ() for label in table.measurement.qubits or []}
        parts += [(table.end, readout) for readout in readouts.values()]

        sequence, now = qibolab.PulseSequence(), dict[str, float]()
        for start, part in sorted(parts, key=lambda own: own[0]):
            for channel in dict.fromkeys(channel for channel, _ in part):
                if (gap := start * self.grid - now.get(channel, 0)) > 1e-6:
                    sequence.append((channel, qibolab.Delay(duration=gap)))
                now[channel] = start * self.grid
            for channel, pulse in part:
                sequence.append((channel, pulse))
                now[channel] += getattr(pulse, "duration", 0)
        return sequence, {_acquisition(own, label): label for label, own in readouts.items()}

    def _natives(self, label: int) -> Any:
        return _natives(self.platform, self.qubits[label])

    def _drives(
        self, ticks: int, ramps: Mapping[str, tuple[float, float]]
    ) -> list[tuple[str, Any]]:
        qibolab, duration = required("qibolab", _PURPOSE), ticks * self.grid
        drives: dict[str, Any] = {}
        for name, (first, last) in ramps.items():
            if (channel := self.controls.get(name)) is None or channel in drives:
                raise FormatError(
                    f"controls: must map {name!r} to a channel that no other control uses at that"
                    f" time; got {dict(self.controls)}"
                )
            if (peak := max(first, last, key=abs)) ** 2 > 1:
                raise FormatError(
                    f"controls.{name}: must be from -1 to 1, to be played; got {peak}"
                )
            envelope = qibolab.Rectangular()
            if first != last:
                samples = int(duration * self.platform.sampling_rate)
                line = first + (last - first) * (np.arange(samples) + 0.5) / samples
                envelope = qibolab.Custom(i_=line / peak, q_=np.zeros(samples))
            drives[channel] = qibolab.Pulse(duration=duration, amplitude=peak, envelope=envelope)
        return list(drives.items())


def _acquisition(readout: Any, label: int) -> Any:
    if len(found := readout.acquisitions) != 1:
        raise FormatError(
            f"platform: MZ of qubit {label} must acquire once; got {len(found)} times"
        )
    return found[0][1].id
