"""The one reader of tables: CSV, TSV, xlsx, DataFrames and arrays, as people save them.

``grid`` turns a file into cells, ``reader`` finds the table among them, and ``numerals`` reads numbers as they are
written in different countries. Nothing ambiguous is guessed.
"""

from .reader import read_table
from .table import Table

__all__ = ["Table", "read_table"]
