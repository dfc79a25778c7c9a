"""Failures and repair."""
