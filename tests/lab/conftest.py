from tests.support.databases import new_database, postgres  # noqa: F401
