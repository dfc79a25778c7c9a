"""File handling that every package uses: opening, decoding, splitting and writing files.

For a small file that is read whole, start at `text.py` and `small_tables.py`. Traces are streamed
through `source.py`, `decoding.py` and `rows.py`. All output goes through `atomic.py`.
"""
