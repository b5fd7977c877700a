"""Counts, Hamiltonians, devices and programs, to and from the SDKs. No adapter guesses.

Where one takes `qubits`, that gives the experiment's label for each of the SDK's positions.
For shots, a name from the definition's `qubit_names` may stand in the place of a label.
"""

from obhl_client.adapters.arrays import from_bits, from_counts, from_eigenvalues
from obhl_client.adapters.braket import from_braket_counts, from_braket_result
from obhl_client.adapters.braket_analog import BraketArray
from obhl_client.adapters.circuits import to_qiskit_circuits
from obhl_client.adapters.cirq import (
    from_cirq_dataframe,
    from_cirq_histogram,
    from_cirq_measurements,
    from_cirq_result,
)
from obhl_client.adapters.operators import (
    from_cirq_operator,
    from_openfermion_operator,
    from_pennylane_operator,
    from_qiskit_operator,
    from_qutip_operator,
    to_cirq_operator,
    to_openfermion_operator,
    to_pennylane_operator,
    to_qiskit_operator,
    to_qutip_operator,
)
from obhl_client.adapters.pennylane import (
    from_pennylane_counts,
    from_pennylane_eigenvalues,
    from_pennylane_samples,
    from_pennylane_shadow,
)
from obhl_client.adapters.pulser import PulserArray
from obhl_client.adapters.qibolab import (
    QibolabJob,
    from_qibolab_platform,
    from_qibolab_results,
    to_qibolab_job,
)
from obhl_client.adapters.qiskit import (
    from_qiskit_bit_array,
    from_qiskit_counts,
    from_qiskit_int_counts,
    from_qiskit_memory,
    from_qiskit_quasi_distribution,
    from_qiskit_result,
    from_qiskit_sampler,
)
from obhl_client.adapters.qiskit_backend import CalibrationWarning, from_qiskit_backend
from obhl_client.adapters.qiskit_job import QiskitJob, to_qiskit_job
from obhl_client.adapters.qutip import QutipModel, to_qutip_model
from obhl_client.adapters.stim import from_stim_01, from_stim_b8, from_stim_hits, from_stim_samples
from obhl_client.adapters.xarray import Sweep, from_xarray

__all__ = [
    "BraketArray",
    "CalibrationWarning",
    "PulserArray",
    "QibolabJob",
    "QiskitJob",
    "QutipModel",
    "Sweep",
    "from_bits",
    "from_braket_counts",
    "from_braket_result",
    "from_cirq_dataframe",
    "from_cirq_histogram",
    "from_cirq_measurements",
    "from_cirq_operator",
    "from_cirq_result",
    "from_counts",
    "from_eigenvalues",
    "from_openfermion_operator",
    "from_pennylane_counts",
    "from_pennylane_eigenvalues",
    "from_pennylane_operator",
    "from_pennylane_samples",
    "from_pennylane_shadow",
    "from_qibolab_platform",
    "from_qibolab_results",
    "from_qiskit_backend",
    "from_qiskit_bit_array",
    "from_qiskit_counts",
    "from_qiskit_int_counts",
    "from_qiskit_memory",
    "from_qiskit_operator",
    "from_qiskit_quasi_distribution",
    "from_qiskit_result",
    "from_qiskit_sampler",
    "from_qutip_operator",
    "from_stim_01",
    "from_stim_b8",
    "from_stim_hits",
    "from_stim_samples",
    "from_xarray",
    "to_cirq_operator",
    "to_openfermion_operator",
    "to_pennylane_operator",
    "to_qibolab_job",
    "to_qiskit_circuits",
    "to_qiskit_job",
    "to_qiskit_operator",
    "to_qutip_model",
    "to_qutip_operator",
]
