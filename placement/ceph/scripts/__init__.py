"""Write the shell scripts that apply a plan to Ceph, and check their effect afterwards.

`staged` writes the guarded script for a whole-cluster plan; start there. `single_pool` writes plain
upmap commands for one pool, and `verify` compares either kind with a later dump.
"""
