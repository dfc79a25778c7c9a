from collections import Counter
from dataclasses import replace
from statistics import mean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from placement.cluster import Cluster
from placement.demand import Grouping
from placement.designs import steiner_triple_system
from placement.model import Placement
from placement.threefs.export import export_3fs

TRIANGLE = Placement.from_rows(Cluster.uniform(3), [[0, 1], [1, 2], [2, 0]])


def cyclic(nodes, chains, replicas):
    """Equally many targets on every node, with each chain's lowest node first."""
    rows = [sorted((c * replicas + i) % nodes for i in range(replicas)) for c in range(chains)]
    return Placement.from_rows(Cluster.uniform(nodes), rows)


def chains_of(path):
    """For each chain, the node and disk of each target."""
    rows = [map(int, line.split(",")[1:]) for line in path.read_text().splitlines()[1:]]
    return [[(t // 10**5 % 10**6 - 10001, t // 100 % 1000 - 1) for t in row] for row in rows]


def test_the_four_files(tmp_path):
    paths, notes = export_3fs(TRIANGLE, tmp_path / "new")
    assert [path.name for path in paths] == [
        "generated_chains.csv",
        "generated_chain_table.csv",
        "create_target_cmd.txt",
        "remove_target_cmd.txt",
    ]
    assert paths[0].read_text() == (
        "ChainId,TargetId,TargetId\n"
        "1000100001,1001000100101,1001000200101\n"
        "1000100002,1001000200102,1001000300101\n"
        "1000100003,1001000300102,1001000100102\n"
    )
    assert paths[1].read_text() == "ChainId\n1000100001\n1000100002\n1000100003\n"
    created = paths[2].read_text().splitlines()
    assert len(created) == 6
    assert created[1] == (
        "create-target --node-id 10002 --disk-index 0 --target-id 1001000200101 "
        "--chain-id 1000100001 --use-new-chunk-engine"
    )
    removed = paths[3].read_text().splitlines()
    assert len(removed) == 12
    assert removed[2:4] == [
        "offline-target --node-id 10002 --target-id 1001000200101",
        "remove-target --node-id 10002 --target-id 1001000200101",
    ]
    assert len(notes) == 1


def test_options_set_the_ids(tmp_path):
    options = {"first_node_id": 7, "disks": 3, "target_prefix": 1, "chain_prefix": 9}
    paths, _ = export_3fs(TRIANGLE, tmp_path, **options)
    assert paths[0].read_text().splitlines()[-1] == "900300003,100000900302,100000700302"
    assert "--node-id 7 --disk-index 2 --target-id 100000700302 " in paths[2].read_text()


@given(st.integers(2, 5), st.integers(0, 7), st.integers(1, 7), st.integers(1, 7))
def test_heads_are_even_on_each_disk_and_over_disks(tmp_path_factory, replicas, more, turns, disks):
    nodes = replicas + more
    step = next(c for c in range(1, nodes + 1) if c * replicas % nodes == 0)
    placement = cyclic(nodes, step * turns, replicas)
    paths, _ = export_3fs(placement, tmp_path_factory.getbasetemp() / "3fs", disks=disks)
    chains = chains_of(paths[0])
    assert [sorted(node for node, _ in chain) for chain in chains] == placement.rows() * disks
    heads = Counter(chain[0] for chain in chains)
    each = [[heads[node, disk] for disk in range(disks)] for node in range(nodes)]
    assert max(map(max, each)) - min(map(min, each)) <= 1
    left = disks % replicas
    assert max(map(sum, each)) - min(map(sum, each)) <= min(left, replicas - left)
    targets = [line.split()[6] for line in paths[2].read_text().splitlines()]
    assert len(set(targets)) == len(targets) == len(chains) * replicas


def test_the_size_that_3fs_users_ask_for(tmp_path):
    paths, notes = export_3fs(cyclic(127, 889, 5), tmp_path)
    assert Counter(chain[0][0] for chain in chains_of(paths[0])) == dict.fromkeys(range(127), 7)
    assert "reordered" in notes[1]


@pytest.mark.parametrize(
    ("placement", "options", "message"),
    [
        (cyclic(1002, 501, 2), {}, "at most 1,000 nodes"),
        (cyclic(6, 200, 3), {}, "--chunks 198 or fewer"),
        (cyclic(10, 11, 3), {}, "3 to 4. Make --chunks a multiple of 10"),
        (Placement.from_rows(Cluster.uniform(3), [[0, 1], [2]]), {}, "--extra-replicas"),
        (replace(TRIANGLE, grouping=Grouping({"key": 0})), {}, "--pins 0"),
        (TRIANGLE, {"disks": 0}, "--disks must be from 1 to 999"),
        (TRIANGLE, {"first_node_id": 999_998}, "--first-node-id must be from 1 to 999,997"),
        (TRIANGLE, {"target_prefix": 100}, "--target-prefix"),
        (TRIANGLE, {"chain_prefix": 43}, "--chain-prefix must be from 0 to 42"),
        (TRIANGLE, {"chain_prefix": 42, "disks": 950}, "--chain-prefix must be from 0 to 41"),
    ],
)
def test_limits_are_refused(tmp_path, placement, options, message):
    with pytest.raises(ValueError, match=message):
        export_3fs(placement, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def busiest_in_a_file(chains, stripe):
    """The mean, over every start in the table, of the most chains of a file that one node is in."""
    files = ((chains * 2)[start : start + stripe] for start in range(len(chains)))
    return mean(max(Counter(node for chain in file for node in chain).values()) for file in files)


@pytest.mark.parametrize(("order", "disks"), [(25, 1), (25, 3), (27, 1), (43, 2)])
def test_a_files_chains_share_few_nodes(tmp_path, order, disks):
    placement = Placement.from_rows(Cluster.uniform(order), steiner_triple_system(order).blocks)
    paths, _ = export_3fs(placement, tmp_path, disks=disks)
    ids = [line.split(",")[0] for line in paths[0].read_text().split()[1:]]
    by_id = {i: [node for node, _ in c] for i, c in zip(ids, chains_of(paths[0]), strict=True)}
    table = paths[1].read_text().split()[1:]
    assert sorted(table) == ids
    assert busiest_in_a_file([by_id[i] for i in table], 16) < 3
    assert busiest_in_a_file([by_id[i] for i in ids], 16) > 4
