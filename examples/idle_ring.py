"""Learn the ZZ crosstalk, detunings and lifetimes of a ring of 12 idle qubits of ibm_cusco.

The counts are from Shirizly, Misguich and Landa, Phys. Rev. Lett. 132, 010601 (2024). The ring
starts in a graph state. PATH holds counts.csv (time_us, qubits, bases, n000 to n111) and their
separate characterisation, reference.csv, of which the fit uses only the readout. Expect the warning
model_misfit: each qubit's frequency jumps from shot to shot, which the model lacks. With
--noise it has those jumps and an imperfect start, and fits.
"""

import argparse
import csv
from pathlib import Path

from obhl_client import Client


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def bond(row: dict[str, str]) -> str:
    return " ".join(f"Z{label}" for label in sorted([int(row["qubit"]), int(row["next"])]))


def definition(reference: list[dict[str, str]]) -> dict:
    qubits = [int(row["qubit"]) for row in reference]
    # These data cannot tell the overall sign, so the prior supplies it.
    detunings = {f"Z{qubit}": {"mean": 30, "sd": 30} for qubit in qubits}
    crosstalk = {bond(row): {"mean": -20, "sd": 20} for row in reference}
    gates = [["cz", int(row["qubit"]), int(row["next"])] for row in reference]
    return {
        "name": "idle-ring",
        "qubits": qubits,
        "units": {"frequency": "kHz", "time": "us"},
        "hamiltonian": {"terms": detunings | crosstalk},
        "preparations": {
            "graph": {
                "kind": "quench",
                "state": "+" * len(qubits),
                "gates": gates,
                "state_error": 0.03,
            }
        },
        "dissipation": {
            "decay": {"mean": 0.006, "sd": 0.004},
            "dephasing": {"mean": 0.01, "sd": 0.02},
        },
        "readout": {
            row["qubit"]: {error: float(row[error]) for error in ("p1_given_0", "p0_given_1")}
            for row in reference
        },
    }


def with_noise(reference: list[dict[str, str]]) -> dict:
    own, jump = definition(reference), {"shape": "two_point", "size": {"mean": 2, "sd": 3}}
    own["preparations"]["graph"]["state_sd"] = 0.1
    jumps = {f"Z{qubit}": jump for qubit in own["qubits"]}
    return own | {"name": "idle-ring-noise", "fluctuations": jumps}


def record(row: dict[str, str]) -> dict:
    return {
        "preparation": "graph",
        "time": float(row["time_us"]),
        "qubits": [int(label) for label in row["qubits"].split()],
        "bases": row["bases"],
        "counts": {title[1:]: int(count) for title, count in row.items() if title[0] == "n"},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument("--noise", action="store_true", help="learn the jumps and the start too")
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    options = parser.parse_args()

    reference = read_rows(options.path / "reference.csv")
    with Client(options.url) as client:
        experiment = client.create((with_noise if options.noise else definition)(reference))
        experiment.post(map(record, read_rows(options.path / "counts.csv")), id="counts")
        estimate = experiment.estimate()
    print(estimate)
    for row in reference:
        found = estimate[bond(row)].mean
        print(f"{bond(row)} = {found:.2f} kHz; measured separately: {float(row['zz_kHz']):.2f}")
    print("Counts: Shirizly, Misguich and Landa, Phys. Rev. Lett. 132, 010601 (2024).")


if __name__ == "__main__":
    main()
