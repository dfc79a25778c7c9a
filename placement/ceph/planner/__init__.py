"""Plan PG moves and primary changes across all pools of a Ceph cluster.

To follow the flow, start with `plan.plan_cluster`. It computes each OSD's load and free space
(`osd_usage`), lists the legal changes (`candidates`), chooses among them (`greedy`), and reports
how far the result can be from the optimum (`lower_bounds`).
"""
