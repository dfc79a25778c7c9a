"""A client of the throw-away cluster, run by the system's Python, which has `rados`.

Each line of input is a JSON request, and gets one line of JSON in answer.
"""

import json
import random
import sys

OBJECTS, SIZE = 100, 8192


def traffic(cluster, pool, requests, writes, order, seed):
    """Zipf requests. `order` decides which objects are hot, and `seed` the sample."""
    names, rng = [f"o{i}" for i in range(OBJECTS)], random.Random(seed)
    random.Random(order).shuffle(names)
    with cluster.open_ioctx(pool) as objects:
        for name in rng.choices(names, [rank**-0.8 for rank in range(1, OBJECTS + 1)], k=requests):
            if rng.random() < writes:
                objects.write_full(name, b"y" * SIZE)
            else:
                objects.read(name, SIZE)


def fill(cluster, pool):
    with cluster.open_ioctx(pool) as objects:
        for i in range(OBJECTS):
            objects.write_full(f"o{i}", b"x" * SIZE)


def command(cluster, to="mon", **fields):
    text = json.dumps({"format": "json", **fields})
    if to == "mon":
        status, out, message = cluster.mon_command(text, b"")
    elif to == "mgr":
        status, out, message = cluster.mgr_command(text, b"")
    else:
        status, out, message = cluster.osd_command(to, text, b"")
    if status:
        raise RuntimeError(f"{text}: {message}")
    return json.loads(out) if out.strip() else None


if __name__ == "__main__":
    import rados

    limits = dict.fromkeys(("rados_mon_op_timeout", "rados_osd_op_timeout"), "60")
    with rados.Rados(conffile=sys.argv[1], conf=limits) as connected:
        for line in sys.stdin:
            action, fields = json.loads(line)
            function = {"traffic": traffic, "fill": fill, "command": command}[action]
            print(json.dumps(function(connected, **fields)), flush=True)
