import pytest

from tests.support.databases import new_database, postgres  # noqa: F401
from tests.support.service import serving


@pytest.fixture(scope="module")
def http(new_database):  # noqa: F811
    """A client of a service on each kind of database: every test that takes it runs on both."""
    with serving(new_database()) as client:
        yield client
