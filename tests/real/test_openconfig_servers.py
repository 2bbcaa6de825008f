"""The OpenConfig drivers against servers and bindings that others wrote."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from lxml import etree
from ncclient import manager
from ncclient.xml_ import to_ele
from support.contract import check_the_contract
from support.daemons import eventually
from support.openconfig import independent
from support.openconfig.leaves import IDENTITIES, as_xml, at, names
from support.openconfig.rigs import PASSWORD
from support.openconfig.routers import COMPONENT, PORT, POWER, Network
from support.rigs import ODD, PATIENCE, Rig, links, using

from mmcfs_daemon.drivers import Reading
from mmcfs_daemon.drivers.netconf.openconfig import edit_of, filter_of
from mmcfs_daemon.drivers.openconfig.schema import Part

pytestmark = pytest.mark.real

# These would contradict the config, on a server whose state never changes.
_FOLLOW_THE_CONFIG = ("state/metric", "state/admin-status", "state/forwarding-viable", "state/enabled")


def leaves_of(router):
    state = {
        path: value for path, value in router.state().items() if not names(path).endswith(_FOLLOW_THE_CONFIG)
    }
    return router.config | state


def value_of(element):
    return (element.text or "").strip().rpartition(":")[2]


def flattened(element, above=()):
    """Each leaf, under the texts of the leaves beside its ancestors, which are their keys."""
    keys = sorted(filter(None, map(value_of, element)))
    found = set()
    for child in element:
        name = child.tag.partition("}")[2]
        if len(child):
            found |= flattened(child, (*above, *keys, name))
        elif value_of(child):
            found.add((*above, name, value_of(child)))
    return found


@contextmanager
def on_netconfd(folder, igp, groups=None, optics=True):
    """r1 edits a candidate, and r2 its running config."""
    ours = links("Ethernet1/1")
    network = Network([link.source_interface for link in ours], igp, groups)
    (folder / "password").write_text(PASSWORD)
    possible = {at(f"{PORT}/config/forwarding-viable", "eth1"): True}
    with ExitStack() as stack:
        devices, sessions = {}, []
        for router, target in zip(network.routers.values(), ("candidate", "running"), strict=True):
            server = independent.netconfd(
                folder / router.name, folder / "known_hosts", leaves_of(router), possible, target
            )
            devices[router.name] = {"host": "127.0.0.1", "port": stack.enter_context(server)}
            login = {"username": "mmcfs", "password": PASSWORD, "hostkey_verify": False, "timeout": PATIENCE}
            session = manager.connect_ssh(
                **devices[router.name], **login, allow_agent=False, look_for_keys=False
            )
            stack.callback(session._session.close)
            sessions.append(session)

        def look():
            return [flattened(to_ele(each.get_config("running").xml).find("{*}data")) for each in sessions]

        def shut():
            found = set.intersection(*look())
            return {
                link.id
                for link in ours
                if ("interfaces", "interface", link.source_interface, "config", "enabled", "false") in found
                and optics == any({f"optic of {link.source_interface}", "false"} <= {*leaf} for leaf in found)
            }

        options = {"type": "netconf", "model": "openconfig", "igp": igp, "devices": devices}
        options |= {"user": "mmcfs", "password_file": "password", "known_hosts": "known_hosts"}
        yield Rig(options, folder, ours, look, shut)


@pytest.mark.parametrize(
    ("igp", "groups"), [("isis", None), ("ospf", None), ("isis", {"ae0": ["Ethernet1/1", "eth1", "eth2"]})]
)
def test_the_contract_over_netconf(tmp_path, igp, groups):
    with on_netconfd(tmp_path, igp, groups) as rig:
        check_the_contract(rig)


def test_the_contract_over_gnmi(tmp_path, monkeypatch):
    independent.tool("splice")
    # Splice cannot write under a key that is an identity of another module, so here they are plain text.
    for identity in list(IDENTITIES):
        monkeypatch.delitem(IDENTITIES, identity)
    with ExitStack() as stack, ThreadPoolExecutor() as side_by_side:
        rig = stack.enter_context(on_netconfd(tmp_path, "isis", optics=False))
        database = stack.enter_context(independent.postgresql(tmp_path / "postgresql.log"))

        def in_front_of(name):
            own = rig.options["devices"][name]
            server = independent.splice(tmp_path / name, own["port"], database(name))
            return name, own | {"port": stack.enter_context(server)}

        # It takes no Set that spans two models, as a port's and its optic's would.
        quirks = {"has_wildcards": False, "power_off_optics": False}
        options = {"type": "gnmi", "igp": "isis", "tls": False, "quirks": quirks}
        rig = replace(rig, options=options | {"devices": dict(side_by_side.map(in_front_of, ("r1", "r2")))})

        def has_polled_everything():
            found = using(rig.driver(), lambda driver: driver.read(rig.links))[ODD]
            return isinstance(found, Reading) and len(found.drained) == 4 and found.up

        eventually(has_polled_everything)
        check_the_contract(rig)


def test_what_is_asked_written_and_simulated_is_in_the_published_models():
    router = Network(["eth1", "eth2", "eth3"], groups={"ae0": ["eth2", "eth3"]}, cards={"FPC0": ["eth1"]}).r1
    router.add_circuit("eth1", "ospf", 5)
    router.config[at(f"{PORT}/aggregation/config/min-links", "ae0")] = 1
    writes = [(at(f"{PORT}/config/forwarding-viable", "eth2"), False)]
    writes += [(at(POWER, "FPC0"), "POWER_DISABLED"), (at(f"{COMPONENT}/config/name", "FPC0"), "FPC0")]
    writes += [(path, value) for path, value in router.config.items() if path[-1][0] in ("enabled", "metric")]
    wrong = {at(f"{PORT}/config/enable", "eth1"): True, at(f"{PORT}/state/oper-status", "eth1"): "ON"}
    documents = [
        filter_of([part.path("DEFAULT") for part in Part]),
        edit_of(writes),
        *(f"<data>{as_xml(leaves)}</data>" for leaves in (router.config | router.state(), wrong)),
    ]
    tops = "".join(
        etree.tostring(top, encoding="unicode") for each in documents for top in etree.fromstring(each)
    )
    script = Path(independent.__file__).with_name("check_with_bindings.py")
    checked = subprocess.run(
        [independent.tool("python"), "-I", script], input=f"<all>{tops}</all>", capture_output=True, text=True
    )
    assert checked.stdout.splitlines() == ["enable is unknown", "ON is no value of oper-status"], (
        checked.stderr
    )
