"""Read request logs and tables of counts.

Start with `read.py`. It picks a reader from `formats/`, which splits the file into cells.
`inference/` decides what each column means, and `parsing/` converts cells to `Records`.
`aggregate.py` sums those into a `Trace`, and keeps a log on disk (`spool.py`) for `replay.py`.
"""
