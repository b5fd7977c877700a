"""Counts from CSV files, as spreadsheets and lab programs save them."""

from obhl_client.spreadsheets.sheet import Sheet, read_csv

__all__ = ["Sheet", "read_csv"]
