"""Tables and transactions. Each module holds the queries of one table, on a given connection."""

from obhl.store.database import Database, StoreError, UnavailableError

__all__ = ["Database", "StoreError", "UnavailableError"]
