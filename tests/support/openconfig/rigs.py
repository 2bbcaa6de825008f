"""Two simulated routers behind either transport, as a rig for tests of drivers."""

import json
from contextlib import ExitStack, contextmanager
from functools import partial

import trustme

from mmcfs_daemon import Link
from support.openconfig.gnmi_server import gnmi_server
from support.openconfig.netconf_server import serve_netconf, ssh_server
from support.openconfig.routers import VENDORS, Network
from support.rigs import ODD, Rig, links

PASSWORD = "open sesame"


def link_at(port):
    return Link("r1", "r2", 1e11, id=port, source_interface=port, target_interface=port)


@contextmanager
def strict(folder, transport, ports=None, profile="standard", igp="isis", **more):
    """``more`` are the network's groups and the routers' habits. The counterpart is the network."""
    ours = list(map(link_at, ports)) if ports else links(ODD)
    network = Network([link.source_interface for link in ours], igp, **VENDORS[profile] | more)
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


def write_config(rig, **changes):
    """For a daemon that sleeps all day. Its waits are short, since the routers are quick."""
    rows = "".join(f"{link.id},{link.source},{link.target},100G,{link.id},{link.id}\n" for link in rig.links)
    (rig.folder / "links.csv").write_text(
        f"id,source,target,capacity,source_interface,target_interface\n{rows}"
    )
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
