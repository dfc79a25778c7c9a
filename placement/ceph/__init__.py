"""Read Ceph's own output, plan upmap changes, and write the scripts that apply them.

`cluster_map` parses `ceph report`, `pg_dump` parses `ceph pg dump`, and `counters` turns two dumps
into load. `planner` chooses the changes and `scripts` writes them. To follow the flow, start with
`snapshot.Snapshot`, which joins a report and a dump, then read `planner.plan`.

A "group" in this package is always a placement group (PG).
"""
