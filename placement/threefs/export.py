"""Write a placement as the chain files of 3FS.

3FS replicates each chunk along a chain of storage targets, and writes enter at the chain's head.
Targets and chains get the same ids as 3FS's own `gen_chain_table.py` would give them.
"""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from placement.durability.copysets import rack_violations
from placement.files.writing import check_plain_replicas
from placement.model import Placement, check_placement
from placement.threefs.order import spread_order
from workloads import defaults
from workloads.fileio.atomic import write_files
from workloads.fileio.messages import counted, shown
from workloads.fileio.text import PathLike
from workloads.types import Ints

FILE_NAMES = (
    "generated_chains.csv",
    "generated_chain_table.csv",
    "create_target_cmd.txt",
    "remove_target_cmd.txt",
)
MAX_NODES = 1000
MAX_TARGETS_PER_DISK = 99
# 3FS keeps a chain's id in 32 bits, which its own generator does not check.
_MAX_CHAIN_ID = 2**32 - 1
_MAX_TARGETS = 5_000_000


def export_3fs(
    placement: Placement,
    folder: PathLike,
    *,
    first_node_id: int = defaults.FIRST_NODE_ID,
    disks: int = defaults.DISKS,
    target_prefix: int = defaults.TARGET_PREFIX,
    chain_prefix: int = defaults.CHAIN_PREFIX,
) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    """Write 3FS's chain list, chain table, and the commands that create and remove its targets.

    Server i becomes node `first_node_id + i`, and chunk c becomes chain c + 1 on every disk. The
    targets of each chain are reordered to spread the heads evenly over the nodes. The table is
    ordered so that consecutive chains share few nodes.

    Parameters
    ----------
    placement : Placement
        Plain replicas on at most 1,000 servers. Every server must hold the same number, at most 99.
    folder : str or path
        Where the four files go.
    first_node_id : int
        The node id of the first server.
    disks : int
        The number of disks in each node. The placement is repeated on each disk.
    target_prefix : int
        The leading digits of every target id, from 0 to 99.
    chain_prefix : int
        The leading digits of every chain id. The whole id must fit in 32 bits.

    Returns
    -------
    paths : tuple of Path
        The four files written.
    notes : tuple of str
        How servers map to nodes, and any warnings.
    """
    check_placement(placement)
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; 3FS's files need a folder.")
    check_plain_replicas(placement, "3FS")
    _check_shape(placement)
    _check_options(placement, first_node_id, disks, target_prefix, chain_prefix)
    nodes = placement.servers.reshape(placement.chunks, -1)
    # A target's index is its chain's place among the chains of its node.
    places = np.argsort(np.argsort(placement.servers, kind="stable")) % placement.server_counts[0]
    orders, table_order = _head_first_orders(nodes, disks), spread_order(nodes).tolist()
    chains, table = ["ChainId" + ",TargetId" * nodes.shape[1]], ["ChainId"]
    creating, removing = [], []
    for disk in range(disks):
        table += [str(_chain_id(chain_prefix, disk, chain + 1)) for chain in table_order]
        order = orders[disk % len(orders)]
        node_ids = np.take_along_axis(nodes, order, axis=1) + first_node_id
        indexes = np.take_along_axis(places.reshape(nodes.shape), order, axis=1)
        target_ids = ((target_prefix * 10**6 + node_ids) * 1000 + disk + 1) * 100 + indexes + 1
        rows = zip(node_ids.tolist(), target_ids.tolist(), strict=True)
        for chain, (members, targets) in enumerate(rows, _chain_id(chain_prefix, disk, 1)):
            chains.append(",".join(map(str, [chain, *targets])))
            for node, target in zip(members, targets, strict=True):
                creating.append(
                    f"create-target --node-id {node} --disk-index {disk} --target-id {target} "
                    f"--chain-id {chain} --use-new-chunk-engine"
                )
                which = f"--node-id {node} --target-id {target}"
                removing.append(f"offline-target {which}\nremove-target {which}")
    contents = chains, table, creating, removing
    files = {folder / name: lines for name, lines in zip(FILE_NAMES, contents, strict=True)}
    write_files({path: "\n".join(lines) + "\n" for path, lines in files.items()})
    return tuple(files), _notes(placement, first_node_id, any(o[:, 0].any() for o in orders))


def _chain_id(prefix: int, disk: int, chain: int) -> int:
    return (prefix * 1000 + disk + 1) * 10**5 + chain


def _head_first_orders(nodes: Ints, disks: int) -> list[Ints]:
    """Return the order of each chain's targets, for each disk in a repeating cycle.

    On any one disk, the numbers of chains that the nodes head differ by at most one. Over a full
    cycle each member heads its chain once, so the extra heads do not always fall on the same nodes.
    """
    chains, replicas = nodes.shape
    waiting = np.tile(np.arange(replicas), (chains, 1))
    orders = []
    for _ in range(min(disks, replicas)):
        chosen = _choose_heads(np.take_along_axis(nodes, waiting, axis=1))
        orders.append(np.argsort(np.arange(replicas) != waiting[chosen][:, None], kind="stable"))
        waiting = waiting[~chosen].reshape(chains, -1)
    return orders


def _choose_heads(nodes: Ints) -> NDArray[np.bool_]:
    """Mark one node in each row, so that each node gets its fair share of marks, to within one.

    This is a maximum flow problem. Giving each node of a row an equal fraction of the mark is a
    feasible flow, so by the integral flow theorem an integer solution exists.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_flow

    chains, width = nodes.shape
    fair, odd = np.divmod(np.bincount(nodes.ravel()), width)
    over = np.bincount(nodes[:, 0], minlength=len(fair)) - fair
    if ((over >= 0) & (over <= (odd > 0))).all():
        return nodes == nodes[:, :1]
    # Vertices: nodes, chains, the source, a gate for the heads that round up, and the sink.
    node, chain = np.arange(len(fair)), len(fair) + np.arange(chains)
    source, gate, sink = chain[-1] + 1 + np.arange(3)
    edges: list[tuple[ArrayLike, ...]] = [
        (source, chain, 1),
        (np.repeat(chain, width), nodes.ravel(), 1),
        (node, sink, fair),
        (node, gate, odd > 0),
        ([gate], sink, chains - fair.sum()),
    ]
    tails, heads, limits = np.hstack([np.broadcast_arrays(*edge) for edge in edges]).astype("i4")
    graph = sparse.csr_array((limits, (tails, heads)), shape=(sink + 1, sink + 1))
    flow = maximum_flow(graph, source, sink).flow
    return np.asarray(flow[np.repeat(chain, width), nodes.ravel()]).reshape(nodes.shape) > 0


def _check_shape(placement: Placement) -> None:
    nodes, replicas = len(placement.cluster), int(placement.replica_counts[0])
    fewest, most = placement.server_counts.min(), placement.server_counts.max()
    if nodes > MAX_NODES:
        raise ValueError(f"3FS's chain table takes at most {MAX_NODES:,} nodes, not {nodes:,}.")
    step = nodes // math.gcd(nodes, replicas)
    if len(placement.servers) > MAX_TARGETS_PER_DISK * nodes:
        limit = MAX_TARGETS_PER_DISK * nodes // replicas // step * step
        raise ValueError(
            f"3FS's ids allow {MAX_TARGETS_PER_DISK} targets on a disk, but a node here has "
            f"{most}. Use --chunks {limit} or fewer; the chains repeat on each of --disks."
        )
    if fewest < most:
        advice = (
            f"Make --chunks a multiple of {step}, and use" if placement.chunks % step else "Use"
        )
        raise ValueError(
            f"3FS's chain table gives every node the same number of targets, but these have "
            f"{fewest} to {most}. {advice} balanced with equal capacities and racks."
        )


def _check_options(
    placement: Placement, first_node_id: int, disks: int, target_prefix: int, chain_prefix: int
) -> None:
    disk_limit = min(999, _MAX_TARGETS // len(placement.servers))
    last_chain = _chain_id(0, min(max(disks, 1), 999) - 1, placement.chunks)
    for option, value, least, most in (
        ("--first-node-id", first_node_id, 1, 10**6 - len(placement.cluster)),
        ("--disks", disks, 1, disk_limit),
        ("--target-prefix", target_prefix, 0, 99),
        ("--chain-prefix", chain_prefix, 0, (_MAX_CHAIN_ID - last_chain) // 10**8),
    ):
        if not isinstance(value, int | np.integer):
            raise TypeError(f"{option} must be a whole number, not {value!r}.")
        if not least <= value <= most:
            raise ValueError(f"{option} must be from {least} to {most:,} here, not {value}.")


def _notes(placement: Placement, first_node_id: int, reordered: bool) -> tuple[str, ...]:
    names = placement.cluster.names
    notes = [
        f"Servers {shown(names[0])} to {shown(names[-1])} are nodes {first_node_id} to "
        f"{first_node_id + len(names) - 1}, in order. The files set up new chains; "
        "they move no data of existing ones.",
    ]
    if reordered:
        notes.append("Chains were reordered to spread their heads, so heads are not the primaries.")
    if broken := rack_violations(placement):
        chains, limit = counted(broken, "chain"), counted(placement.max_per_rack, "target")
        notes.append(f"A rack has more than {limit} in {chains} of each disk.")
    return tuple(notes)
