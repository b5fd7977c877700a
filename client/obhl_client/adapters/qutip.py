"""An estimate as the Hamiltonian and the collapse operators of QuTiP's master equation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from obhl_client.adapters.operators import PAULIS, to_qutip_operator
from obhl_client.errors import FormatError
from obhl_client.estimate import Estimate
from obhl_client.names import Qubit
from obhl_client.optional import required
from obhl_client.schemas.definition import Definition
from obhl_client.terms import parse_term

_Weights = Mapping[str, complex]  # by term

_MATRICES = dict(zip("IXYZN", [*PAULIS, np.diag([0, 1])], strict=True))
_JUMPS_OF_ONE_QUBIT: dict[str, _Weights] = {
    "decay": {"X": 0.5, "Y": 0.5j},  # |0><1|
    "excitation": {"X": 0.5, "Y": -0.5j},  # |1><0|
    "dephasing": {"Z": math.sqrt(0.5)},
}


class QutipModel(NamedTuple):
    """The `H` and the `c_ops` of `qutip.mesolve`, for times in the experiment's unit."""

    hamiltonian: Any
    collapse_operators: list[Any]


def to_qutip_model(
    estimate: Estimate,
    definition: Definition,
    controls: Mapping[str, float] | None = None,
    *,
    qubits: Sequence[Qubit] | None = None,
) -> QutipModel:
    """The device at the estimate's means, with these control amplitudes on.

    The Hamiltonian is in radians per unit of time. Each rate with a positive mean gives one
    collapse operator. The first tensor factor is `qubits[0]`: by default the definition's first.

    Fluctuations from shot to shot, errors of preparation and readout, and `time_offset` are no part
    of a master equation, and are left out. `Experiment.predict` has them all.
    """
    qutip = required("qutip", "to_qutip_model")
    labels = definition.labels if qubits is None else definition.labels_of(qubits)
    if sorted(labels) != sorted(definition.labels):
        raise FormatError(
            f"qubits: must be the labels {definition.labels!r:.100} in any order;"
            f" got {labels!r:.100}"
        )

    def product(term: str) -> Any:
        # N stays whole: in a jump operator, unlike in a Hamiltonian, its identity has an effect.
        letters = parse_term(term)
        factors = (qutip.Qobj(_MATRICES[letters.get(label, "I")]) for label in labels)
        return qutip.tensor([factor.to("csr") for factor in factors])

    terms = estimate.model_copy(update={"units": definition.units}).couplings(
        controls, angular=True
    )
    with qutip.CoreOptions(auto_tidyup=False):  # or small rates vanish
        collapse_operators = [
            sum(math.sqrt(rate) * weight * product(term) for term, weight in weights.items())
            for rate, weights in _jumps(estimate, definition)
            if rate > 0
        ]
    return QutipModel(to_qutip_operator(terms, labels), collapse_operators)


def _jumps(estimate: Estimate, definition: Definition) -> Iterator[tuple[float, _Weights]]:
    """Each rate with its operator. Only the definition knows those of `dissipation.jumps`."""
    defined = definition.dissipation.jumps if definition.dissipation else {}
    for rate in (parameter for parameter in estimate.parameters if parameter.kind == "rate"):
        process, _, owner = rate.name.partition("/")
        if process in _JUMPS_OF_ONE_QUBIT:
            yield rate.mean, {p + owner: w for p, w in _JUMPS_OF_ONE_QUBIT[process].items()}
        elif process == "jump" and owner in defined:
            given = defined[owner].operator.items()
            yield rate.mean, {p: complex(*w) if isinstance(w, tuple) else w for p, w in given}
        else:
            raise FormatError(
                f"definition: must have the operator of {rate.name!r}; got the jumps"
                f" {list(defined)}. Pass the estimate's own, experiment.definition()"
            )
