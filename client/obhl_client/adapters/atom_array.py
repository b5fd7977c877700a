"""What the adapters for arrays of Rydberg atoms share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obhl_client.adapters.atom_drive import Floats, Segment, is_played_by, segments_of, steps_of
from obhl_client.errors import FormatError
from obhl_client.models import Uncertain, rydberg_atoms
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement

DEFAULT_TIMES = (0.1, 0.16, 0.28, 0.44, 0.72, 1.2, 1.92, 3.0)  # us: uneven, and on a 4 ns clock

_SAME_PLACE = 1e-5  # um, or a pattern's weight: the SDKs round both to 1e-6


class AtomArray(ABC):
    """Atoms at `positions`, in um, labelled from 0 in that order.

    `c6` is the nominal interaction in rad/us x um^6, and `pattern` each atom's share of a local
    detuning. A *program* is whatever the stack runs.
    """

    def __init__(self, positions: ArrayLike, c6: float, pattern: ArrayLike | None) -> None:
        self.positions = np.array(positions, dtype=float)
        self.pattern = None if pattern is None else np.array(pattern, dtype=float)
        self.c6 = c6
        self._labels = list(range(len(self.positions)))

    def definition(
        self,
        name: str,
        *,
        c6: Uncertain | None = None,
        gain: Uncertain | None = None,
        offset: Uncertain | None = None,
        local_gain: Uncertain | None = None,
        decay: Uncertain | None = None,
        dephasing: Uncertain | None = None,
        p1_given_0: Uncertain | None = None,
        p0_given_1: Uncertain | None = None,
        each_atom: bool = False,
        reach: float = math.inf,
        lab: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """`models.rydberg_atoms` for this array, with its noise and a `lab` that it can play.

        Give a prior as `{"mean", "sd"}`, or a number to fix it. By default `c6` is the nominal one
        within 25%, `gain` is 1 +- 0.05, `offset` 0 +- 1 rad/us and `local_gain` 1 +- 0.1. All atoms
        share the rates `decay` and `dephasing`, in 1/us, and the two readout errors. Those that
        neither you nor the device give are left out. The fields of `lab` replace the defaults.
        """
        definition = rydberg_atoms(
            name,
            self.positions.tolist(),
            c6=_or_prior(c6, self.c6, self.c6 / 4),
            gain=_or_prior(gain, 1, 0.05),
            offset=_or_prior(offset, 0, 1),
            each_atom=each_atom,
            reach=reach,
        )
        if self.pattern is not None:
            definition["parameters"]["local_gain"] = _or_prior(local_gain, 1, 0.1)
            weights = enumerate(self.pattern.tolist())
            terms = {f"N{atom}": f"-{weight!r} * local_gain" for atom, weight in weights if weight}
            definition["controls"]["local"] = {"terms": terms}
        elif local_gain is not None:
            raise FormatError("local_gain: needs an array with a local detuning; got none")

        nominal = {key: {"mean": size, "sd": size} for key, size in self._noise().items() if size}

        def shared(**given: Uncertain | None) -> dict[str, str]:
            """Each that is known becomes a named parameter, which its field then names."""
            priors = {key: nominal.get(key) if own is None else own for key, own in given.items()}
            known = {key: prior for key, prior in priors.items() if prior is not None}
            definition["parameters"] |= known
            return {key: key for key in known}

        if rates := shared(decay=decay, dephasing=dephasing):
            definition["dissipation"] = rates
        if errors := shared(p1_given_0=p1_given_0, p0_given_1=p0_given_1):
            definition["readout"] = {str(atom): dict(errors) for atom in self._labels}
        definition |= self._own_fields()
        definition["lab"] |= {"letters": "Z", **(lab or {})}
        return definition

    def measure(
        self, measurement: Measurement, definition: Definition, run: Callable[[Any, int], Any]
    ) -> Record:
        """Build the program, get its result from `run(program, shots)`, and give the record.

        If the device plays what was asked, the record repeats the measurement. If it rounds or
        smooths the pulses, the record has the steps that were really played.
        """
        asked = self._asked(measurement, definition)
        program = self._program(asked)
        played: dict[str, Any] = measurement.model_dump(include={"controls", "time", "sequence"})
        if not is_played_by(asked, self._samples(program)):
            if definition.time_offset is not None and measurement.time is not None:
                raise FormatError(
                    "time_offset: cannot apply to pulses that the device rounds or smooths, as"
                    " their record has steps in the place of `time`; got a definition with one"
                )
            played = {"sequence": self.steps(program)}
        qubits = measurement.qubits or definition.labels
        outcomes = self.outcomes(run(program, measurement.shots)).select(qubits)
        return outcomes.record(measurement.preparation, "Z" * len(qubits), **played)

    def record(self, program: Any, result: Any) -> Record:
        """A program of your own with its result, as a record of the preparation `ground`."""
        steps = self.steps(program)
        return self.outcomes(result).record("ground", "Z" * len(self._labels), sequence=steps)

    def steps(self, program: Any) -> list[dict[str, Any]]:
        """What a program does to these atoms, as the `sequence` of a record or a definition."""
        return steps_of(self._segments(program), len(self._labels))

    @abstractmethod
    def outcomes(self, result: Any) -> Outcomes:
        """A result's shots, with bit 1 for the Rydberg state."""

    @abstractmethod
    def _program(self, segments: Sequence[Segment]) -> Any:
        """The nearest that the stack can play."""

    @abstractmethod
    def _segments(self, program: Any) -> list[Segment]:
        """What reaches the atoms."""

    @abstractmethod
    def _samples(self, program: Any) -> Floats:
        """The same, in the form that `atom_drive.sampled` gives."""

    @abstractmethod
    def _own_fields(self) -> dict[str, Any]:
        """The stack's part of a definition, with `lab` among it."""

    def _noise(self) -> dict[str, float]:
        """The rates and readout errors that the device states."""
        return {}

    def _asked(self, measurement: Measurement, definition: Definition) -> list[Segment]:
        segments = segments_of(measurement, definition, len(self._labels))
        if self.pattern is None and any(each.start[2] or each.end[2] for each in segments):
            raise FormatError("local: needs an array with a local detuning; got one without")
        return segments

    def _require_positions(self, positions: ArrayLike) -> None:
        if not _agree(positions, self.positions):
            raise FormatError(
                f"register: must have the array's atoms, at {self.positions.tolist()!r:.200} um;"
                f" got {np.asarray(positions).tolist()!r:.200}. Each geometry needs an array and an"
                " experiment of its own"
            )

    def _require_pattern(self, pattern: ArrayLike) -> None:
        if self.pattern is None or not _agree(pattern, self.pattern):
            own = "none" if self.pattern is None else self.pattern.tolist()
            raise FormatError(
                f"local detuning: must have the array's pattern, which is {own!s:.200};"
                f" got {np.asarray(pattern).tolist()!r:.200}"
            )


def _agree(given: ArrayLike, own: Floats) -> bool:
    return np.shape(given) == own.shape and np.allclose(given, own, rtol=0, atol=_SAME_PLACE)


def _or_prior(given: Uncertain | None, mean: float, sd: float) -> Uncertain:
    return {"mean": mean, "sd": sd} if given is None else given
