"""Learn the cross-resonance Hamiltonian of two qubits of ibmq_boeblingen.

The counts are from Dutt, Pednault, Wu, Sheldon, Smolin, Bishop and Chuang, Phys. Rev. Research 5,
033060 (2023). PATH holds counts.csv (cr_amp, control_state, target_basis, t_s, n0, n1) and
readout.csv (cr_amp, p1_given_0, p0_given_1). Only the target, qubit 1, was measured.
"""

import argparse
import csv
from pathlib import Path

from obhl_client import Client

TERMS = ("X1", "Y1", "Z1", "Z0 X1", "Z0 Y1", "Z0 Z1")
RECORDS_PER_BATCH = 54


def read_rows(path: Path, amplitude: float) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if float(row["cr_amp"]) == amplitude]
    if not rows:
        raise SystemExit(f"{path} has no rows at amplitude {amplitude}")
    return rows


def definition(amplitude: float, readout: dict[str, str]) -> dict:
    return {
        "name": f"cross-resonance-{amplitude:.2f}",
        "qubits": 2,
        "units": {"frequency": "rad/us", "time": "us"},
        "hamiltonian": {"sd": 5, "terms": dict.fromkeys(TERMS, 0)},
        "preparations": {f"control-{bit}": {"kind": "quench", "state": f"{bit}0"} for bit in "01"},
        "readout": {1: {error: float(readout[error]) for error in ("p1_given_0", "p0_given_1")}},
        "time_offset": {"mean": 0, "sd": 0.02},
    }


def record(row: dict[str, str]) -> dict:
    return {
        "preparation": f"control-{row['control_state']}",
        "time": float(row["t_s"]) * 1e6,
        "qubits": [1],
        "bases": row["target_basis"],
        "counts": {"0": int(row["n0"]), "1": int(row["n1"])},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, metavar="PATH")
    parser.add_argument("--amplitude", type=float, default=0.30)
    parser.add_argument("--url", help="default: $OBHL_URL, or else http://127.0.0.1:8000")
    options = parser.parse_args()

    (readout,) = read_rows(options.path / "readout.csv", options.amplitude)
    rows = read_rows(options.path / "counts.csv", options.amplitude)
    records = sorted(map(record, rows), key=lambda record: record["time"])
    with Client(options.url) as client:
        experiment = client.create(definition(options.amplitude, readout))
        for start in range(0, len(records), RECORDS_PER_BATCH):
            # With ids of its own, the script can be run again without counting anything twice.
            experiment.post(records[start : start + RECORDS_PER_BATCH], id=f"from-{start}")
        print(experiment.estimate())
    print("Counts: Dutt et al., Phys. Rev. Research 5, 033060 (2023).")


if __name__ == "__main__":
    main()
