"""The fields of a result row."""
