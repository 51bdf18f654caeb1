"""The adapters and the responder are mocks, so nothing is sent."""

import asyncio
from pathlib import Path
from unittest import mock

import pytest
from ifaddr import IP, Adapter

from streamrec.server.gateways.announce import announce

VIRTUAL = {
    "docker0": "172.17.0.1",
    "br-3f9a1c07be42": "172.18.0.1",
    "tailscale0": "100.101.102.103",
    "wg0": "10.8.0.2",
    "utun3": "10.9.0.2",
    "Hyper-V Virtual Ethernet Adapter": "172.29.0.1",
}


def announced(adapters, host="0.0.0.0"):
    found = [Adapter(name, name, [IP(address, 24, name)]) for name, address in {"lo": "127.0.0.1", **adapters}.items()]
    with (
        mock.patch("ifaddr.get_adapters", return_value=found),
        mock.patch("zeroconf.asyncio.AsyncZeroconf", autospec=True) as responder,
    ):
        asyncio.run(announce(host, 10300))
    return responder.return_value.async_register_service.call_args.args[0].parsed_addresses()


@pytest.mark.parametrize("name", ["enp3s0", "wlan0", "en0", "br0", "br-lan", "vmbr0", "Intel(R) Wi-Fi 6 AX201"])
def test_only_the_real_network_is_announced(name):
    assert announced(VIRTUAL | {"eth7": "169.254.3.4", name: "192.0.2.7"}) == ["192.0.2.7"]


def test_a_tunnel_is_known_by_its_flags(monkeypatch):
    monkeypatch.setattr(Path, "read_text", lambda path: "0x91\n" if "office" in path.parts else "0x1003\n")
    assert announced({"office": "10.8.0.2", "eth0": "192.0.2.7"}) == ["192.0.2.7"]


def test_a_virtual_address_is_announced_if_it_is_named_or_the_only_one():
    assert announced(VIRTUAL | {"eth0": "192.0.2.7"}, host="10.8.0.2") == ["10.8.0.2"]
    assert announced({"wg0": "10.8.0.2"}) == ["10.8.0.2"]
