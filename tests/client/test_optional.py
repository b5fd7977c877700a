import json.decoder

import pytest

from obhl_client.optional import required


def test_an_installed_module_is_returned() -> None:
    assert required("json.decoder", "reading") is json.decoder


@pytest.mark.parametrize(("package", "named"), [(None, "absent_sdk"), ("an-sdk", "an-sdk")])
def test_a_missing_module_names_its_purpose_and_package(package: str | None, named: str) -> None:
    with pytest.raises(ImportError, match=f"^the adapter needs .*: pip install {named}$"):
        required("absent_sdk.part", "the adapter", package)
