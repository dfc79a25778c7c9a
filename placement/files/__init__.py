"""Reading and writing placement files and cluster files.

To follow a read, start at `importing.py`, which detects a placement's format, or at
`cluster_table.py`. `writing.py` writes JSON and CSV, and `exporters.py` has the table of every
`--to` target. The parsers for Ceph's own output are in `placement.ceph`.
"""
