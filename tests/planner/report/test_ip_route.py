"""The exported routes, followed by a real kernel. The network exists only in the test's namespaces."""

import os
import shlex
import subprocess
import sys

import pytest

from planner.model.demand import Requests
from planner.model.files import InputError
from planner.model.plan import Plan, Routing, Split
from planner.model.topology import Link, Node, Topology
from planner.report.ip_route import to_ip_routes
from planner.routing import route
from tests.support.tools import system_tool

FLOWS = 3000
CAPACITIES = {"sx": 70, "sy": 30, "xt": 50, "xz": 20, "yt": 30, "zt": 20}
SEND = f"""
import socket
with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
    for port in range(10_000, 10_000 + {FLOWS}):
        sender.sendto(b"video", ("10.9.0.1", port))
"""


def network_script(topology, routes):
    """Builds the network, sends one packet in each flow, and prints what each interface sent."""
    lines = ["set -e", "mount -t tmpfs none /run"]
    for seed, name in enumerate(topology.nodes, start=1):
        settings = {
            "ip_forward": 1,
            "conf/all/rp_filter": 0,
            "conf/default/rp_filter": 0,
            "fib_multipath_hash_policy": 1,
        }
        writes = [f"echo {value} > /proc/sys/net/ipv4/{key}" for key, value in settings.items()]
        # Namespaces share the kernel's hash seed. Real routers each have their own.
        writes.append(f"echo {seed} > /proc/sys/net/ipv4/fib_multipath_hash_seed")
        writes.append("[ ! -e /proc/sys/net/ipv6 ] || echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        lines += [f"ip netns add {name}", f"ip netns exec {name} sh -ec {shlex.quote('; '.join(writes))}"]
    for link in topology.links:
        one, other = link.ends
        mac = "address 02:00:00:00:00:01"
        lines.append(
            f"ip link add name to-{other} netns {one} {mac} type veth peer name to-{one} netns {other} {mac}"
        )
        for (at, to), (own, far) in ((link.ends, link.addresses), (link.ends[::-1], link.addresses[::-1])):
            lines += [
                f"ip -n {at} address add {own}/24 dev to-{to}",
                f"ip -n {at} link set to-{to} up",
                f"ip -n {at} neighbour add {far} lladdr 02:00:00:00:00:01 dev to-{to}",
            ]
    lines.append("ip -n t route add blackhole 10.9.0.0/16")
    lines += [f"ip netns exec {name} sh {shlex.quote(str(routes))} {name}" for name in topology.nodes]
    lines.append(f"ip netns exec s {shlex.join([sys.executable, '-c', SEND])}")
    for at, to in CAPACITIES:
        lines.append(f"ip netns exec {at} awk '/to-{to}:/ {{ print $11 }}' /proc/net/dev")
    return "\n".join(lines)


def test_many_flows_split_as_planned(tmp_path):
    system_tool("ip")
    unshare = [system_tool("unshare"), "--map-root-user", "--net", "--mount"]
    if subprocess.run(
        [*unshare, "test", "-e", "/proc/sys/net/ipv4/fib_multipath_hash_seed"], check=False
    ).returncode:
        pytest.skip("needs user namespaces, and Linux 6.11 for a hash seed in each")
    links = [
        Link(tuple(ends), capacity, addresses=(f"10.0.{index}.1", f"10.0.{index}.2"))
        for index, (ends, capacity) in enumerate(CAPACITIES.items())
    ]
    topology = Topology([*map(Node, "sxyz"), Node("t", prefix="10.9.0.0/16")], links)
    placement = {"s": {"/v/": 1.0}}
    routing = route(topology, placement, Requests.from_rows([("t", "/v/", 50)]), method="lp")
    (tmp_path / "routes.sh").write_bytes(to_ip_routes(Plan(placement=placement, routing=routing), topology))
    script, path = network_script(topology, tmp_path / "routes.sh"), f"{os.environ['PATH']}:/usr/sbin:/sbin"
    result = subprocess.run(
        [*unshare, "sh", "-c", script], capture_output=True, text=True, env={"PATH": path}, check=False
    )
    assert result.returncode == 0, result.stderr
    carried = {
        ends: int(count) / FLOWS for ends, count in zip(CAPACITIES, result.stdout.split(), strict=True)
    }
    assert carried == pytest.approx({"".join(load.ends): load.rate / 50 for load in routing.loads}, abs=0.04)


def routes(nodes, addresses, node=None):
    first, second = (each.name for each in nodes)
    plan = Plan(placement={}, routing=Routing(flows=[], splits=[Split(first, second, second, 1)]))
    return to_ip_routes(plan, Topology(nodes, [Link((first, second), addresses=addresses)]), node).decode()


def test_names_and_interfaces_stay_words(tmp_path):
    name = "a'; touch made; '"
    nodes = [Node(name, interfaces={"esac": "$(eth)"}), Node("esac", url="http://[fd00::9]:7080")]
    script = 'ip() { echo "$@"; }\n' + routes(nodes, ("fd00::1", "fd00::2"))
    result = subprocess.run(
        ["sh", "-c", script, "routes", name], capture_output=True, text=True, cwd=tmp_path, check=True
    )
    assert result.stdout == "route replace fd00::9/128 nexthop via inet6 fd00::2 dev $(eth) weight 256\n"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("prefix", "addresses", "node", "message"),
    [
        (None, ("10.0.0.1", "10.0.0.2"), None, "routes to 'b' need its prefix"),
        ("10.1.0.0/16", None, "a", "addresses on the link between 'a' and 'b'"),
        ("10.1.0.0/16", None, "c", "no node 'c'"),
    ],
)
def test_missing_addresses(prefix, addresses, node, message):
    with pytest.raises(InputError, match=message):
        routes([Node("a"), Node("b", prefix=prefix)], addresses, node)
