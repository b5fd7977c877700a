import json.decoder
import sys

import pytest

from obhl_client import adapters
from obhl_client.optional import required


def test_an_installed_module_is_returned() -> None:
    assert required("json.decoder", "reading") is json.decoder


@pytest.mark.parametrize(("package", "named"), [(None, "absent_sdk"), ("an-sdk", "an-sdk")])
def test_a_missing_module_names_its_purpose_and_package(package: str | None, named: str) -> None:
    with pytest.raises(ModuleNotFoundError, match=f"^the adapter needs .*: pip install {named}$"):
        required("absent_sdk.part", "the adapter", package)


@pytest.mark.parametrize(
    ("sdk", "module", "package"),
    [
        ("qiskit", "qiskit.quantum_info", "qiskit"),
        ("cirq", "cirq", "cirq-core"),
        ("pennylane", "pennylane", "pennylane"),
        ("openfermion", "openfermion", "openfermion"),
        ("qutip", "qutip", "qutip"),
    ],
)
def test_an_operator_names_the_package_of_its_sdk(sdk, module, package, monkeypatch) -> None:
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        getattr(adapters, f"to_{sdk}_operator")({"X0": 1}, [0])
