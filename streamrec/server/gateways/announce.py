"""Announces the Wyoming service by zeroconf, so that Home Assistant offers it by itself."""

import ipaddress
import logging
import re
import socket
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..addresses import is_loopback

if TYPE_CHECKING:
    from zeroconf.asyncio import AsyncZeroconf

_log = logging.getLogger(__name__)

_SERVICE = "_wyoming._tcp.local."
_VIRTUAL = re.compile(
    r"docker|br-[0-9a-f]{12}|veth|virbr|lx[cd]br|incusbr|podman|cni|flannel|cali|cilium|kube|hassio|vboxnet|vmnet"
    r"|bridge1\d\d|u?tun|tap|wg|zt|ppp|ipsec|.*(tailscale|wireguard|wintun|zerotier|vpn|virtualbox|vmware|hyper-v v)",
    re.IGNORECASE,
)
"""How the adapters of containers, virtual machines and VPNs are named on Linux, macOS and Windows."""
_POINT_TO_POINT = 0x10


def _is_virtual(name: str) -> bool:
    with suppress(OSError, ValueError):  # A tunnel may have any name, but Linux flags it.
        if int(Path("/sys/class/net", name, "flags").read_text(), 16) & _POINT_TO_POINT:
            return True
    return bool(_VIRTUAL.match(name))


def _addresses(host: str) -> dict[str, bool]:
    """Those of a socket that is bound to `host`, except loopback, and whether each is on a real network."""
    if host not in ("0.0.0.0", "::"):
        return {} if is_loopback(host) else {host: True}
    import ifaddr

    return {
        text: not _is_virtual(adapter.nice_name) and not ipaddress.ip_address(text).is_link_local
        for adapter in ifaddr.get_adapters()
        for each in adapter.ips
        if each.is_IPv6 == (host == "::")
        and not is_loopback(text := each.ip if isinstance(each.ip, str) else each.ip[0])
    }


async def announce(host: str, port: int) -> "AsyncZeroconf | None":
    """Closing the result withdraws the service. On loopback nothing is sent. A failure is only logged."""
    if not (addresses := _addresses(host)):
        return None
    from zeroconf import Error
    from zeroconf.asyncio import AsyncServiceInfo, AsyncZeroconf

    name, responder = f"streamrec-{socket.gethostname().partition('.')[0][:40]}-{port}", None
    # Home Assistant tries one address only. A container reaches a real one too, so every network is told of those.
    reachable = [address for address, is_real in addresses.items() if is_real] or list(addresses)
    try:
        responder = AsyncZeroconf(list(addresses))
        service = AsyncServiceInfo(
            _SERVICE, f"{name}.{_SERVICE}", port, parsed_addresses=reachable, server=f"{name}.local."
        )
        await responder.async_register_service(service, allow_name_change=True)
    except (OSError, RuntimeError, Error) as error:
        _log.warning("Cannot announce the Wyoming service: %r. Add it in Home Assistant by its host and port.", error)
    return responder
