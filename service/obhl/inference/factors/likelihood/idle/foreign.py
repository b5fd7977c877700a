"""How idle qubits' means would respond to terms that the closed form cannot take.

The slopes come from kets on the qubits around those terms, faded as the strings themselves fade.
That is rough, but they only give a test its direction: under the model any direction has the
score 0 on average, with the variance that is worked out for it.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.dynamics.idle.axes import Wanted
from obhl.inference.factors.likelihood.excerpt import excerpt_of
from obhl.inference.factors.likelihood.idle.fringes import fading
from obhl.inference.factors.likelihood.system import System
from obhl.pauli import LETTERS, Pauli, set_bits


def mean_slopes(
    system: System,
    coefficients: Floats,
    terms: Sequence[Pauli],
    wanted: Wanted,
    times: Sequence[float],
    most_qubits: int,
) -> Floats:
    """By each of `terms` at 0: (means, terms)."""
    (strings, string_of, moment_of), layout = wanted, system.layout
    wider, added = system.with_terms(terms, alone=True)
    own = list(dict.fromkeys(qubit for term in terms for qubit in term.support))
    near = (q for qubit in own for k in system.touching[qubit] for q in system.terms[k].support)
    qubits = sorted(list(dict.fromkeys([*own, *near]))[:most_qubits])
    while len(qubits) + system.start.entanglement(qubits) > most_qubits + 2:
        qubits.pop()
    paulis = [Pauli.from_letters({e >> 2: LETTERS[e & 3] for e in string}) for string in strings]
    inside = [i for i, pauli in enumerate(paulis) if set(set_bits(pauli.mask)) <= set(qubits)]
    excerpt, there = (
        excerpt_of(wider, qubits, False),
        np.pad(coefficients, (0, wider.size - len(coefficients))),
    )
    moments, by_string = np.unique(moment_of), np.zeros((len(times), len(strings), len(terms)))
    picks = (excerpt.columns[:, None] == added) * excerpt.scales[:, None]
    for some in np.array_split(moments, -(-len(moments) // 8)) if inside else ():
        evolution = excerpt.whole(there, [times[i] for i in some], derivatives=True)
        by_string[some[:, None], inside] = (
            evolution.slopes([paulis[i].on(qubits) for i in inside]) @ picks
        )
    across, decay = fading(layout, coefficients.clip(0)), coefficients[layout.decay].clip(0)
    rates = [
        across[list(set_bits(p.x))].sum() + decay[list(set_bits(p.z & ~p.x))].sum() / 2
        for p in paulis
    ]
    faded = np.exp(-np.array(rates)[string_of] * np.array(times)[moment_of])
    return np.asarray(by_string[moment_of, string_of] * faded[:, None])
