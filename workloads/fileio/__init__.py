"""File handling that every package uses."""
