"""What a check of the wiring found."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class WiringFault:
    """One way in which `qubits` are misread. `bases` is set if only some bases are.

    `kind` is `mirrored_bits`, `mirrored_bases`, `mirrored_state`, `permuted_bits`, `exchanged_xy`,
    `ignored_bases`, `inverted` or `unexplained`.
    """

    kind: str
    qubits: tuple[int, ...]
    message: str
    bases: str | None = None


@dataclass(frozen=True)
class WiringReport:
    """`faults` is the simplest account of the readings, and `alternatives` are as simple.

    `unchecked` has, by qubit, the bases of which no preparation is an eigenstate. `example` is one
    wrong reading, in words.
    """

    faults: tuple[WiringFault, ...] = ()
    alternatives: tuple[tuple[WiringFault, ...], ...] = ()
    unchecked: dict[int, str] = field(default_factory=dict)
    example: str | None = None

    def __str__(self) -> str:
        lines = [self.example or "Every known state was read as it must be."]
        lines += [fault.message for fault in self.faults]
        for account in self.alternatives:
            lines.append("Or else: " + " ".join(fault.message for fault in account))
        for basis, symbol in zip("XYZ", "+r0", strict=True):
            if qubits := [qubit for qubit, bases in self.unchecked.items() if basis in bases]:
                lines.append(
                    f"{basis} is unchecked on qubits {qubits}: add a preparation that has them in"
                    f" the state {symbol}. Several may share them out, and teach more that way."
                )
        return "\n".join(lines)
