"""Learn the ZZ crosstalk, detunings and lifetimes of three idle qubits of ibm_cusco.

The counts are from Shirizly, Misguich and Landa, Phys. Rev. Lett. 132, 010601 (2024). PATH holds
counts.csv (t_s, qubit, basis, n0, n1) and their separate characterisation, reference.csv, of which
the fit uses only the readout. Expect the warning model_misfit: each qubit's frequency jumps from
shot to shot with its charge parity, which no Lindblad equation describes. With --noise the model
has those jumps and an imperfect start, and fits.
"""

import argparse
import csv
from pathlib import Path

from obhl_client import Client

QUBITS = (22, 23, 24)
BONDS = ((22, 23), (23, 24))


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def read_reference(path: Path) -> dict[tuple, float]:
    """Values by name and qubits, like ("zz", 22, 23)."""
    reference = {}
    for row in read_rows(path):
        qubits = sorted(int(name.lstrip("Q")) for name in row["device_components"].split(","))
        key = (row["variable_name"], *qubits)
        reference[key] = float(row["value"])
    return reference


def readout(reference: dict[tuple, float], qubit: int) -> dict[str, float]:
    """The authors write P(0) = pi_0 + pi_z <P>."""
    offset, contrast = reference["pi_0", qubit], reference["pi_z", qubit]
    return {"p1_given_0": 1 - offset - contrast, "p0_given_1": offset - contrast}


def definition(reference: dict[tuple, float]) -> dict:
    # These data cannot tell the sign of ZZ, so the prior supplies it.
    crosstalk = {f"Z{a} Z{b}": {"mean": -15, "sd": 7} for a, b in BONDS}
    return {
        "name": "idle-zz",
        "qubits": QUBITS,
        "units": {"frequency": "kHz", "time": "us"},
        "hamiltonian": {"sd": 30, "terms": {f"Z{q}": 0 for q in QUBITS} | crosstalk},
        "preparations": {"plus": {"kind": "quench", "state": "+++"}},
        "dissipation": {
            "decay": {"mean": 0.005, "sd": 0.003},
            "dephasing": {"mean": 0.01, "sd": 0.02},
        },
        "readout": {qubit: readout(reference, qubit) for qubit in QUBITS},
    }


def with_noise(reference: dict[tuple, float]) -> dict:
    own, jump = definition(reference), {"shape": "two_point", "size": {"mean": 2, "sd": 3}}
    own["preparations"]["plus"]["state_sd"] = 0.1
    jumps = {f"Z{qubit}": jump for qubit in own["qubits"]}
    return own | {"name": "idle-zz-noise", "fluctuations": jumps}


def record(row: dict[str, str]) -> dict:
    return {
        "preparation": "plus",
        "time": float(row["t_s"]) * 1e6,
        "qubits": [int(row["qubit"])],
        "bases": row["basis"],
        "counts": {"0": int(row["n0"]), "1": int(row["n1"])},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument("--noise", action="store_true", help="learn the jumps and the start too")
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    options = parser.parse_args()

    reference = read_reference(options.path / "reference.csv")
    with Client(options.url) as client:
        experiment = client.create((with_noise if options.noise else definition)(reference))
        experiment.post(map(record, read_rows(options.path / "counts.csv")), id="counts")
        print(experiment.estimate())
    for a, b in BONDS:  # their zz, in Hz, is twice the Pauli coupling
        print(f"Measured separately: Z{a} Z{b} = {reference['zz', a, b] / 2e3:.2f} kHz")
    print("Counts: Shirizly, Misguich and Landa, Phys. Rev. Lett. 132, 010601 (2024).")


if __name__ == "__main__":
    main()
