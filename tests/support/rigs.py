"""For each driver: its real counterpart, three links on it, and a view of them that is not the driver's."""

import asyncio
import getpass
import json
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import cycle
from xml.sax.saxutils import escape

import routers as lab
import trustme
from ncclient import manager
from ncclient.operations import RaiseMode
from ncclient.xml_ import to_ele

from mmcfs_daemon import Link, Topology
from mmcfs_daemon.config.keys import driver_class
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.control.state import Sleeper, State
from mmcfs_daemon.service.desired_state import DesiredState
from support.clocked_receiver import put
from support.project import ROOT, need
from support.servers import free_port, netconfd, receiver, receiver_calls, sshd

# Only keeps a broken test from hanging. A test of a time limit sets its own.
PATIENCE = 60
ODD = "a'b\";c\n<d>&$(e) `f`"
# What Linux and FRR themselves accept of that.
ODD_ON_LINUX = {"ospf": "a'\";$(b)`<&", "isis": 'a";$(b)`<&'}


def links(odd_interface):
    return [
        Link("r1", "r2", 1e9, id=name, source_interface=interface, target_interface=interface)
        for name, interface in ((ODD, odd_interface), ("plain", "eth1"), ("bystander", "eth2"))
    ]


@dataclass
class Rig:
    """``look`` gives everything that the devices have configured, and ``shut`` the ids of the links shut."""

    options: dict
    folder: object
    links: list
    look: object = None
    shut: object = None
    counterpart: object = None
    generation = 1

    def driver(self, **changes):
        kind = driver_class(self.options["type"])
        options = {"timeout": PATIENCE} | self.options | changes
        driver = kind(kind.Options.model_validate(options), self.folder)
        driver.check(Topology(self.links))
        return driver

    def desired(self, step=None, chosen=(), lease=86400):
        self.generation += 1
        sleepers = {link.id: Sleeper("", 0, 0, step, tries=1, link=link) for link in chosen}
        rules = Rules(Schedule(()), {link.id: link for link in self.links})
        return DesiredState().document(
            rules, State(self.generation, sleepers=sleepers), datetime.now(UTC), lease
        )


def using(driver, work):
    async def run():
        try:
            return await work(driver)
        finally:
            await driver.close()

    return asyncio.run(run())


@contextmanager
def dry_run(folder):
    yield Rig({"type": "dry-run"}, folder, links(ODD))


@contextmanager
def webhook(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")

    def look():
        latest = {link: (state, *ports) for state, link, *ports in receiver_calls(folder)}
        assert all(
            rest[1:] == ("r1", rest[2], "r2", rest[2]) and rest[2] in (ODD, "eth1")
            for rest in latest.values()
        )
        return {link: state for link, (state, *_) in latest.items() if state != "awake"}

    with receiver(folder, "--certificate", folder / "server.pem") as (port, process):
        options = {
            "type": "webhook",
            "url": f"https://127.0.0.1:{port}/",
            "token_file": "token",
            "ca_file": "ca.pem",
        }
        yield Rig(
            options,
            folder,
            links(ODD),
            look,
            lambda: {link for link, state in look().items() if state == "asleep"},
            process,
        )


@contextmanager
def frr(folder, igp, over_ssh):
    need(lab.why_not())
    ours = links(ODD_ON_LINUX[igp])
    cables = [
        lab.Cable(link.id, "r1", "r2", metric, interface=link.source_interface)
        for link, metric in zip(ours, (37, None, 40), strict=True)
    ]
    with ExitStack() as stack:
        routers = stack.enter_context(lab.Routers(igp, cables))
        options = routers.driver()
        if igp == "isis":
            routers.vtysh("r2", "configure terminal", "interface eth1", "isis metric level-2 55")
        if over_ssh:
            stack.enter_context(sshd(folder, port := free_port()))
            options["ssh"] = {"port": port, "key_file": "key", "known_hosts": "known_hosts"}
            options["devices"] = {
                name: own | {"host": "127.0.0.1"} for name, own in options["devices"].items()
            }

        def shut():
            found = routers.shut_interfaces()
            return {
                link.id
                for link in ours
                if {("r1", link.source_interface), ("r2", link.source_interface)} <= found
            }

        yield Rig(options, folder, ours, routers.running_configs, shut, routers)


def _optic(interface):
    return "slot-1" if interface == "eth1" else interface


def netconf_startup(ours):
    names = [escape(link.source_interface) for link in ours]
    kind = '<type xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">t:ethernetCsmacd</type>'
    interfaces = "".join(
        f"<interface><name>{name}</name>{kind}<enabled>true</enabled></interface>" for name in names
    )
    metrics = zip(names, cycle(("<metric>37</metric>", "", "<metric>40</metric>")))
    igp = "".join(f"<interface><name>{name}</name>{metric}</interface>" for name, metric in metrics)
    optics = "".join(f"<optic><name>{name}</name></optic>" for name in map(_optic, names))
    return (
        f'<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces">{interfaces}</interfaces>'
        f'<igp xmlns="urn:example:router"><instance><type>ospf</type>{igp}</instance></igp>'
        f'<optics xmlns="urn:example:router">{optics}</optics>'
    )


def parallel_links(count):
    names = [f"et-{number:03}" for number in range(count)]
    return [Link("r1", "r2", 1e9, id=name, source_interface=name, target_interface=name) for name in names]


def set_quirks(folder, **quirks):
    """For ``netconf_proxy.py``, whose list of requests starts anew."""
    put(folder / "quirks.json", json.dumps(quirks))
    (folder / "requests").write_text("")


def requests(folder):
    return Counter((folder / "requests").read_text().split())


@contextmanager
def netconf(folder, ours=None, quirky=False):
    """r1 edits a candidate, and r2 its running config. If ``quirky``, r1 has a proxy, and three host keys."""
    ours = ours or links(ODD.replace("'", ""))  # netconfd aborts on a key with an apostrophe.
    with ExitStack() as stack:
        set_quirks(folder)
        odd = {"proxy": folder, "key_kinds": ("rsa", "ecdsa", "ed25519")} if quirky else {}
        servers = {
            "r1": stack.enter_context(netconfd(folder, netconf_startup(ours), "candidate", **odd)),
            "r2": stack.enter_context(netconfd(folder, netconf_startup(ours), "running")),
        }
        login = {"key_filename": str(folder / "key"), "hostkey_verify": False, "allow_agent": False}
        sessions = {
            name: manager.connect_ssh(host="127.0.0.1", port=port, timeout=PATIENCE, **login)
            for name, (port, _) in servers.items()
        }
        for session in sessions.values():
            session.raise_mode = RaiseMode.ERRORS
            stack.callback(session._session.close)

        def look():
            leaves = {}
            for name, session in sessions.items():
                for entry in to_ele(session.get_config("running").xml).iter("{*}interface", "{*}optic"):
                    leaves |= {
                        (name, entry.findtext("{*}name"), leaf.tag.split("}")[1]): leaf.text for leaf in entry
                    }
            return leaves

        def shut():
            found = look()
            return {
                link.id
                for link in ours
                if all(found[name, link.source_interface, "enabled"] == "false" for name in servers)
                and all((name, _optic(link.source_interface), "powered-off") in found for name in servers)
            }

        options = {
            "type": "netconf",
            "user": getpass.getuser(),
            "key_file": "key",
            "known_hosts": "known_hosts",
            "oper_status": False,
            "drain_template": str(ROOT / "deploy" / "netconf" / "drain.xml"),
            "optics_template": str(ROOT / "deploy" / "netconf" / "optics.xml"),
            "devices": {
                name: {"host": "127.0.0.1", "port": port, "optics": {"eth1": "slot-1"}}
                for name, (port, _) in servers.items()
            },
        }
        yield Rig(options, folder, ours, look, shut, (sessions, servers))
