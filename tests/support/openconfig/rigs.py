"""Two simulated routers behind either transport, as a rig for tests of drivers."""

import json
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import trustme

from mmcfs_daemon import Link
from mmcfs_daemon.network.cards import Card, cards_of
from support.openconfig.gnmi_server import gnmi_server
from support.openconfig.netconf_server import serve_netconf, ssh_server
from support.openconfig.routers import VENDORS, Network
from support.rigs import ODD, Rig, links

PASSWORD = "open sesame"


def link_at(port):
    return Link("r1", "r2", 1e11, id=port, source_interface=port, target_interface=port)


@contextmanager
def strict(folder, transport, ports=None, profile="standard", igp="isis", **more):
    """``more`` are groups, cards and the routers' habits. The counterpart is the network."""
    ours = list(map(link_at, ports)) if ports else links(ODD)
    network = Network([link.source_interface for link in ours], igp, **VENDORS[profile] | more)
    cards = network.r1.cards
    ours = [replace(link, source_card=cards.get(link.id), target_card=cards.get(link.id)) for link in ours]
    (folder / "password").write_text(PASSWORD)
    options = {
        "type": transport,
        "igp": igp,
        "profile": profile,
        "user": "mmcfs",
        "password_file": "password",
    }
    if transport == "gnmi":
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        options["ca_file"] = "ca.pem"
    else:
        options |= {"model": "openconfig", "known_hosts": "known_hosts"}

    def server(router):
        if transport == "gnmi":
            return gnmi_server(router, authority.issue_cert("127.0.0.1"), PASSWORD)
        return ssh_server(folder / "known_hosts", PASSWORD, partial(serve_netconf, router))

    def shut():
        return {link.id for link in ours if link.source_interface in network.shut()}

    with ExitStack() as stack:
        options["devices"] = {
            name: {"host": "127.0.0.1", "port": stack.enter_context(server(router))}
            for name, router in network.routers.items()
        }
        yield Rig(options, folder, ours, network.configs, shut, network)


def cards_in(rig):
    return [Card(*card, 650) for card in sorted({card for link in rig.links for card in cards_of(link)})]


def write_config(rig, **changes):
    """For a daemon that sleeps all day. Its waits are short, since the routers are quick."""
    header, cards = "id,source,target,capacity,source_interface,target_interface", cards_in(rig)
    rows = [f"{link.id},{link.source},{link.target},100G,{link.id},{link.id}" for link in rig.links]
    if cards:
        header += ",source_card,target_card"
        ends = (f"{link.source_card or ''},{link.target_card or ''}" for link in rig.links)
        rows = map(",".join, zip(rows, ends, strict=True))
        listed = "".join(f"{card.device},{card.name},{card.watts}\n" for card in cards)
        (rig.folder / "cards.csv").write_text(f"device,card,watts\n{listed}")
    (rig.folder / "links.csv").write_text("\n".join([header, *rows, ""]))
    keys = {
        "topology": "links.csv",
        "listen": "127.0.0.1:0",
        "state_dir": "state",
        "schedule": [{"name": "always", "from": "00:00", "to": "00:00", "alpha": 0.2}],
        "driver": rig.options | {"timeout": "60s", "poll_interval": "1s", "quirks": {"quiet_time": "1s"}},
        "switching": {"drain_time": "0s", "batch_interval": "0s"},
        "telemetry": "none",
    }
    (config := rig.folder / "config.yaml").write_text(json.dumps(keys | changes))
    return config
