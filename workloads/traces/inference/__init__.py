"""Guessing the schema of a table."""
