"""Read a cluster's servers from the JSON of `ceph osd tree` or `ceph report`.

Each OSD becomes a server, and the bucket above it at the failure domain's level becomes its rack.
"""

from dataclasses import replace
from typing import Any

from placement.ceph.cluster_map import ClusterMap, is_report, parse_report
from placement.ceph.crush import UnknownRuleError
from placement.cluster import Server
from placement.files.imported import ClusterFile
from placement.files.json_input import is_list_of, is_number, is_whole
from workloads.fileio.messages import shown, some

Node = dict[str, Any]

# With fewer racks, three replicas cannot be kept apart, so the rule is unlikely to be by rack.
_MIN_RACKS = 3


def parse_tree(document: Any, failure_domain: str | None) -> ClusterFile:
    """Return the OSDs that can take data, in id order. Capacity is CRUSH weight times reweight."""
    if is_report(document):
        cluster = parse_report(document)
        return _with_map(parse_tree(_as_tree(cluster), failure_domain), cluster)
    if not isinstance(document, dict) or not is_list_of(document.get("nodes"), dict):
        raise ValueError(
            "This JSON is not a cluster; give `ceph report`, `ceph osd tree -f json`, "
            "or a table of name, rack and capacity."
        )
    nodes = {_validated_node(node)["id"]: node for node in document["nodes"]}
    osds = [nodes[number] for number in sorted(nodes) if number >= 0]
    usable = [osd for osd in osds if _capacity(osd) > 0]
    if not usable:
        raise ValueError(
            "No OSD in the tree is in and has a weight. With osdmaptool, add --mark-up-in."
        )
    # Shadow buckets, such as default~ssd, repeat the tree for one device class.
    buckets = [node for node in reversed(nodes.values()) if "~" not in node["name"]]
    if not any(node["id"] < 0 for node in buckets):
        raise ValueError(
            "It lists OSDs without their hosts, as `ceph osd df` does, so replicas could not be "
            "kept apart. Give `ceph report`, or `ceph osd tree -f json`."
        )
    parents = {child: node for node in buckets for child in node.get("children", [])}
    above = {osd["name"]: _ancestors(osd, parents) for osd in usable}
    domain = failure_domain or _default_domain(list(above.values()))
    outside = [name for name, found in above.items() if domain not in found]
    if outside and failure_domain:
        types = sorted({kind for found in above.values() for kind in found} - {"osd", "root"})
        raise ValueError(
            f"The tree has no {domain} above {some(outside, 'OSD')}. "
            f"Its types for --failure-domain are: {', '.join(types) or 'none'}."
        )
    notes = _notes(osds, document.get("stray"))
    if failure_domain is None:
        notes.append(
            f"Replicas are kept in different {domain}s; "
            "use --failure-domain if the pool's CRUSH rule says otherwise."
        )
    servers = (Server(o["name"], above[o["name"]].get(domain), _capacity(o)) for o in usable)
    kinds = {o["name"]: f"{above[o['name']].get('root')} {o.get('device_class')}" for o in usable}
    return ClusterFile(tuple(servers), tuple(notes), kinds=kinds, failure_domain=failure_domain)


def pool_servers(cluster: ClusterMap, pool: int, failure_domain: str | None) -> ClusterFile:
    """Return the OSDs that a pool's rule can use. The failure domain defaults to the rule's."""
    label = cluster.pool_label(pool)
    try:
        takes = cluster.rule_of(pool).takes
    except UnknownRuleError as error:
        whole = parse_tree(_as_tree(cluster), failure_domain)
        note = f"The rule of pool {label} {error}, so other placements may break it."
        return _with_map(replace(whole, notes=(*whole.notes, note)), cluster)
    tree = _as_tree(cluster)
    tree["nodes"] = [
        node
        for node in tree["nodes"]
        if node["id"] < 0 or any(take.usable[node["id"]] for take in takes)
    ]
    servers = parse_tree(tree, failure_domain or takes[0].steps[-1].kind)
    notes = servers.notes
    if len(takes) > 1 or len(takes[0].steps) > 1:
        notes += (
            f"The rule of pool {label} has several steps. Strategies only keep replicas in "
            f"different {servers.failure_domain}s, so they may break it; `rebalance` does not.",
        )
    return _with_map(replace(servers, notes=notes, kinds={}), cluster)


def _with_map(servers: ClusterFile, cluster: ClusterMap) -> ClusterFile:
    """Attach the report's map. With a report, OSDs are equally fast unless --speed says not."""
    return replace(servers, servers=servers.with_speed("equal").servers, ceph=cluster)


def _as_tree(cluster: ClusterMap) -> dict[str, list[Node]]:
    """Convert a report's map to the structure of `ceph osd tree -f json`."""
    buckets = [
        {"id": number, "name": bucket.name, "type": bucket.kind, "children": list(bucket.items)}
        for number, bucket in cluster.buckets.items()
    ]
    osds = [
        {
            "id": number,
            "name": f"osd.{number}",
            "type": "osd",
            "device_class": osd.device_class,
            "crush_weight": osd.weight,
            "reweight": osd.reweight if osd.up else 0,  # as in the planner, it takes no part
            "primary_affinity": osd.affinity,
        }
        for number, osd in cluster.osds.items()
    ]
    return {"nodes": buckets + osds}


def _validated_node(node: Node) -> Node:
    weights = (node.get("crush_weight", ""), node.get("reweight", 1), _affinity(node))
    if not (
        is_whole(node.get("id"))
        and isinstance(node.get("name"), str)
        and isinstance(node.get("type"), str)
        and is_list_of(node.get("children", []), int)
        and (node["id"] < 0 or all(is_number(weight) and weight >= 0 for weight in weights))
    ):
        raise ValueError(
            f"Node {shown(node.get('name', node))} lacks a valid id, name, type or weight; "
            "save `ceph osd tree -f json` again."
        )
    return node


def _affinity(osd: Node) -> Any:
    return osd.get("primary_affinity", 1)


def _capacity(osd: Node) -> float:
    gone = osd.get("status") == "destroyed" or not osd.get("exists", 1)
    return 0.0 if gone else float(osd["crush_weight"] * osd.get("reweight", 1))


def _ancestors(osd: Node, parents: dict[int, Node]) -> dict[str, str]:
    """Return the names of the OSD and of the buckets above it, keyed by type."""
    found: dict[str, str] = {}
    seen = set()
    node: Node | None = osd
    while node is not None:
        if node["id"] in seen:
            raise ValueError(f"Bucket {shown(node['name'])} is inside itself.")
        seen.add(node["id"])
        found.setdefault(node["type"], node["name"])
        node = parents.get(node["id"])
    return found


def _default_domain(above: list[dict[str, str]]) -> str:
    """Choose `rack` if possible: different racks imply different hosts, so it suits either rule."""
    racks = {found.get("rack") for found in above}
    return "rack" if None not in racks and len(racks) >= _MIN_RACKS else "host"


def _notes(osds: list[Node], stray: Any) -> list[str]:
    usable = [osd for osd in osds if _capacity(osd) > 0]
    findings = {
        "Left out of the cluster as out of service or without weight: {}.": [
            osd for osd in osds if _capacity(osd) == 0
        ],
        "Left out of the cluster as stray, outside the CRUSH tree: {}.": (
            stray if is_list_of(stray, dict) else []
        ),
        "Down but still in, and counted as working: {}.": [
            osd for osd in usable if osd.get("status") == "down"
        ],
        "Primary affinity is below 1 on {}, so Ceph may choose other primaries than planned.": [
            osd for osd in usable if _affinity(osd) < 1
        ],
    }
    return [
        sentence.format(some([str(osd.get("name")) for osd in found], "OSD"))
        for sentence, found in findings.items()
        if found
    ]
