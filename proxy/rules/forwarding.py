"""Who the viewer is, when the request came through proxies."""

from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address

Networks = Sequence[IPv4Network | IPv6Network]


def viewer_behind(peer: str, forwarded_for: str, trusted: Networks) -> str:
    """The last address that a trusted proxy vouches for. Anything before it is the viewer's own claim."""
    viewer = peer
    for claimed in reversed(forwarded_for.split(",")):
        try:
            address = ip_address(viewer)
            address = (address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address
            if not any(address in network for network in trusted):
                break
            viewer = str(ip_address(claimed.strip().partition("%")[0]))
        except ValueError:
            break
    return viewer
