"""Plans for a whole Ceph cluster."""
