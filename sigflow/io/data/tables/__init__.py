"""CSV and TSV files, as spreadsheets and programs save them."""

from sigflow.io.data.tables.layout import is_table
from sigflow.io.data.tables.reader import listed, read_labels, read_table

__all__ = ["is_table", "listed", "read_labels", "read_table"]
