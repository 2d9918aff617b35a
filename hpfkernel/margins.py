"""Margins that the command line needs too, without NumPy and SciPy."""

OVERLOAD_PERCENT = 100.1  # a converter at exactly its rated power is within its rating
