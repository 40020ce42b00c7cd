"""Naming the peers that client spans call, such as databases, brokers and other companies' servers."""

import ipaddress
import re
from collections import defaultdict
from collections.abc import Collection, Hashable
from typing import NamedTuple

MOST_PEERS = 20  # stations that are made from client spans; a longer table would hide the services
LOOPBACK = "localhost"


class Peer(NamedTuple):
    """What a client span says of the thing that it calls. Whatever it does not say is empty."""

    service: str
    database: str  # the system, such as postgresql
    database_name: str
    broker: str  # the messaging system, such as kafka
    destination: str
    address: str
    port: str

    @property
    def kind(self) -> str:
        """The peer's service or system, which is empty if it has only an address."""
        return self.service or self.database or self.broker or self.destination

    @property
    def host(self) -> str:
        """The address without any port. Every way of naming the caller's own machine gives `LOOPBACK`."""
        return plain_host(self.address)

    @property
    def identity(self) -> Hashable:
        """What two calls share if the same thing answers them."""
        if self.service:
            return self.service
        return self.kind, self.destination, self.host, self.port

    def is_among(self, services: Collection[str]) -> bool:
        """Return whether this peer is named as one of these services, which are given in lower case."""
        if self.kind:
            return self.kind.lower() in services
        # Within a cluster, a service's address begins with its name. On the internet, api.example.com is not `api`.
        is_in_cluster = re.fullmatch(r"[^.]+(?:\.[^.]+\.svc(?:\..*)?|\..*(?:local|internal|consul))?", self.host)
        return self.host in services or bool(is_in_cluster and self.host.partition(".")[0] in services)


def plain_host(address: str) -> str:
    """Return an address in lower case and without its port, or `LOOPBACK` if it stands for the machine itself."""
    with_port = re.fullmatch(r"\[(.*)\](?::\d+)?|([^:]*):\d+", address)
    if with_port:
        address = with_port[1] or with_port[2] or ""
    host = address.lower()
    if host.startswith("/"):  # a Unix socket
        return LOOPBACK
    try:
        return LOOPBACK if ipaddress.ip_address(host).is_loopback else host
    except ValueError:
        return host


def station_names(peers: Collection[Peer]) -> dict[Peer, str]:
    """Return the name of each peer's station.

    That is its service, or else its database or messaging system, or else its address. More is added only to tell
    apart two databases of one system, or two ports of one address.
    """
    alike = defaultdict(list)
    for peer in peers:
        alike[peer.kind or peer.host].append(peer)
    names = {}
    for name, group in alike.items():
        details = _details(group)
        for peer in group:
            names[peer] = name + details.get(peer, "")
    return names


def _details(group: list[Peer]) -> dict[Peer, str]:
    """Return what to add to the shared name of some peers to tell them apart. Those that need nothing are left out."""
    databases = [peer for peer in group if peer.database and not peer.service]
    ports = {peer: f":{peer.port}" for peer in group if peer.port and not peer.kind}
    choices = (
        {peer: f" {peer.host}" for peer in databases if peer.host},
        {peer: f" {peer.host}:{peer.port}" for peer in databases if peer.host and peer.port},
        {peer: f" {peer.database_name}" for peer in databases if peer.database_name},
        ports,
    )
    # A database for each of very many shards or customers is better seen as one.
    return next((details for details in choices if 1 < len(set(details.values())) <= MOST_PEERS), {})
