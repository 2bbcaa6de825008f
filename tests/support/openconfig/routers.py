"""Two routers and the cables between them. State follows from both configs, and traffic from the drains.

Both routers get line cards from ``Network(ports, cards={"FPC0": ["eth1"], "FPC1": ["eth2", "eth3"]})``, or
from the same argument of ``rigs.strict``. Its links then name their cards, and ``rigs.write_config`` also
writes ``cards.csv`` with all of them, for the config's ``planning.cards``. Each has one ASIC, ``FPC0:NPU0``.

A card is off once its power-admin-state is POWER_DISABLED, and active the habit ``boot_seconds`` after it is
POWER_ENABLED again. Meanwhile its ports are down, and by the habit ``vanishing`` they lose their "state",
which is the default, or "all", which also hides their config and refuses writes to them, or None. To watch:
``router.cards_off()``, ``router.commits``, and ``network.cut_in_use``, which gets each port that carried
traffic when it or its card went off.
"""

import threading
import time
from dataclasses import dataclass, field

from support.openconfig.leaves import at, is_state, is_under, names

PORT = "interfaces/interface[name]"
COMPONENT = "components/component[name]"
OPTIC = f"{COMPONENT}/transceiver"
POWER = f"{COMPONENT}/linecard/config/power-admin-state"
PROTOCOL = "network-instances/network-instance[name]/protocols/protocol[identifier][name]"
ISIS_METRIC = "levels/level[level-number]/afi-safi/af[afi-name][safi-name]/config/metric"
DRAIN_METRICS = (65535, 2**24 - 2)
# In octets a second.
TRAFFIC, HELLOS = 10**9, 2000


class RefusedError(Exception):
    pass


@dataclass
class Habits:
    """How a router is slow or odd. Any may be changed while it runs, but for those that shape its config."""

    instance: str = "DEFAULT"
    suffix: str = ""
    get_gives_only_config: bool = False
    netconf_gives_state: bool = True
    port_id_is_an_index: bool = False
    omits_defaults: bool = False
    one_isis_metric: bool = False
    enabled_has_no_default: bool = False
    # What the config shows of an IS-IS metric that is not set.
    default_metric: str | None = None
    # Under isis/global: where it shows its limit on paths, and that limit.
    max_paths: tuple = ("state", 64)
    # Pieces of paths that the vendor's deviations take out of the models. They are neither read nor written.
    not_supported: tuple = ()
    counter_seconds: float = 0.0
    # Beginnings of paths that it refuses to read or write, and names of leaves that it leaves out.
    lacks: tuple = ()
    hides: tuple = ()
    # Config leaves whose state does not follow, as where a native setting wins.
    overridden: dict = field(default_factory=dict)
    bad_port: str | None = None
    commit_seconds: float = 0.0
    # Between a drain and the leaving of traffic.
    flood_seconds: float = 0.0
    boot_seconds: float = 0.0
    vanishing: str | None = "state"
    answering: threading.Event = field(default_factory=threading.Event)


_OSPF_INTERFACE = "ospfv2/areas/area/interfaces/interface"
VENDORS = {
    "standard": {},
    "junos": {
        "suffix": ".0",
        "get_gives_only_config": True,
        "netconf_gives_state": False,
        "port_id_is_an_index": True,
        "max_paths": (),
        "not_supported": ("transceiver/config",),
    },
    "iosxr": {
        "suffix": ".0",
        "counter_seconds": 0.3,
        "enabled_has_no_default": True,
        "max_paths": ("state", 8),
        "not_supported": ("state/transceiver", "neighbor/state/adjacency-state", "max-metric"),
    },
    "eos": {
        "instance": "default",
        "omits_defaults": True,
        "one_isis_metric": True,
        "default_metric": "GLOBAL_METRIC",
        "max_paths": ("afi-safi/af[afi-name][safi-name]/state", 32),
        "not_supported": (f"{_OSPF_INTERFACE}/neighbors", f"{_OSPF_INTERFACE}/state", "ospfv3"),
    },
    "srlinux": {
        "instance": "default",
        "omits_defaults": True,
        "enabled_has_no_default": True,
        "max_paths": (),
        "not_supported": ("transceiver/config", "transceiver/state", "ospfv2", "mpls", "used-power"),
    },
}


class Router:
    def __init__(self, network, name, **habits):
        self.network, self.name, self.habits = network, name, Habits(**habits)
        self.keeps_optics_on = any("transceiver" in piece for piece in self.habits.not_supported)
        self.habits.answering.set()
        self.config, self.extra_state, self.commits = {}, {}, []
        # By port: its optic, its group, and its place in the config of the IGP.
        self.optics, self.groups, self.circuits, self.metrics = {}, {}, {}, {}
        self._octets, self._drained_at = {}, {}
        # By port, its card. By card, when it is active again.
        self.cards, self._active_at = {}, {}

    def protocol(self, identifier, pattern, *keys):
        return at(f"{PROTOCOL}/{pattern}", self.habits.instance, identifier, "core", *keys)

    def add_port(self, port, group=None):
        self.optics[port], self.groups[port] = f"optic of {port}", group
        self.config[at(f"{PORT}/config/name", port)] = port
        self.config[at(f"{PORT}/config/enabled", port)] = True
        self.config[at(f"{OPTIC}/config/enabled", self.optics[port])] = True
        if group:
            self.config[at(f"{PORT}/ethernet/config/aggregate-id", port)] = group
            self.config[at(f"{PORT}/config/name", group)] = group

    def add_card(self, card, ports):
        self.cards |= dict.fromkeys(ports, card)
        self._active_at[card] = 0.0
        self.config |= {at(f"{COMPONENT}/config/name", card): card, at(POWER, card): "POWER_ENABLED"}

    def cards_off(self):
        power = self.config | self.habits.overridden
        return {card for card in self._active_at if power.get(at(POWER, card)) == "POWER_DISABLED"}

    def is_active(self, card):
        return card is None or (time.monotonic() >= self._active_at[card] and card not in self.cards_off())

    def vanished(self):
        """The names of those ports and their parts."""
        idle = {card for card in self._active_at if self.habits.vanishing and not self.is_active(card)}
        ports = [port for port, card in self.cards.items() if card in idle]
        parts = (name for port in ports for name in (port, self.optics[port], f"socket of {port}"))
        return {*parts, *(f"{card}:NPU0" for card in idle)}

    def add_address(self, interface, address, index=0):
        pattern = f"{PORT}/subinterfaces/subinterface[index]/ipv4/addresses/address[ip]/config/prefix-length"
        self.config[at(pattern, interface, index, address)] = 31

    def add_circuit(self, interface, igp, metric):
        name = interface + self.habits.suffix
        if igp == "isis":
            entry = self.protocol("ISIS", "isis/interfaces/interface[interface-id]", name)
            self.config[entry + at("config/enabled")] = True
            levels = (2, 1) if self.habits.one_isis_metric else (2,)
            families = [(level, family) for level in levels for family in ("IPV4", "IPV6")]
            leaves = [entry + at(ISIS_METRIC, level, family, "UNICAST") for level, family in families]
            for (level, family), leaf in zip(families, leaves, strict=True):
                self.config[entry + at("levels/level[level-number]/config/enabled", level)] = level == 2
                self.config[leaf[:-1] + at("afi-name")] = family
        else:
            entry = self.protocol("OSPF", "ospfv2/areas/area[identifier]/interfaces/interface[id]", 0, name)
            self.config[entry + at("config/id")] = name
            leaves = [entry + at("config/metric")]
        self.config |= dict.fromkeys(leaves, metric) if metric else {}
        self.circuits.setdefault(interface, entry)
        self.metrics.setdefault(interface, leaves)

    def is_enabled(self, port):
        leaf = at(f"{PORT}/config/enabled", port)
        return self.habits.overridden.get(leaf, self.config.get(leaf, not self.habits.enabled_has_no_default))

    def is_lit(self, port):
        return self.config.get(at(f"{OPTIC}/config/enabled", self.optics[port]), True)

    def is_viable(self, port):
        return self.config.get(at(f"{PORT}/config/forwarding-viable", port), True)

    def is_up(self, port):
        ends = (self, port), self.network.far_end(self, port)
        return all(
            router.is_enabled(name) and router.is_lit(name) and router.is_active(router.cards.get(name))
            for router, name in ends
        )

    def is_drained(self, port):
        leaves = self.metrics.get(self.groups[port] or port, ())
        costed_out = leaves and all(self.config.get(leaf) in DRAIN_METRICS for leaf in leaves)
        return bool(costed_out) or not self.is_viable(port)

    def carries(self, port):
        left = time.monotonic() >= self._drained_at.get(port, float("inf")) + self.habits.flood_seconds
        return self.is_up(port) and (not left or port in self.network.only_path)

    def read(self, wanted, config=True, state=True):
        self.habits.answering.wait()
        if any(names(path).startswith(self.habits.lacks) for path in wanted):
            raise RefusedError("unknown element")
        with self.network.lock:
            leaves = (self._defaults() | self.config if config else {}) | (self.state() if state else {})
            if gone := self.vanished():
                leaves = {path: value for path, value in leaves.items() if not self._is_gone(path, gone)}
        return {
            path: value
            for path, value in leaves.items()
            if any(is_under(path, each) for each in wanted) and self._shows(path, value)
        }

    def _defaults(self):
        word = self.habits.default_metric
        return {
            path: word for paths in self.metrics.values() for path in paths if word and ("isis", ()) in path
        }

    def _supports(self, path):
        return not any(piece in names(path) for piece in self.habits.not_supported)

    def _is_gone(self, path, gone):
        is_named = path[0][0] in ("interfaces", "components") and path[1][1][0][1] in gone
        return is_named and (is_state(path) or self.habits.vanishing == "all")

    def _shows(self, path, value):
        default = path[-1][0] == "forwarding-viable" or value == "POWER_ENABLED"
        default |= (
            names(path) == "interfaces/interface/config/enabled" and not self.habits.enabled_has_no_default
        )
        hidden = path[-1][0] in self.habits.hides or (self.habits.omits_defaults and default and value)
        return not hidden and self._supports(path)

    def state(self):
        far = next(router for router in self.network.routers.values() if router is not self)
        leaves = {at("lldp/state/system-name"): f"{self.name}.example.net"}
        for index, port in enumerate(self.optics):
            leaves |= self._state_of(port, index)
            if self.is_up(port):
                leaves |= self._neighbours_of(port, far)
            leaves[at(f"{OPTIC}/state/enabled", self.optics[port])] = self.is_lit(port)
        if self.habits.max_paths:
            place, limit = self.habits.max_paths
            leaves[self.protocol("ISIS", f"isis/global/{place}/max-ecmp-paths", "IPV4", "UNICAST")] = limit
        for paths in self.metrics.values():
            for path in paths:
                metric = self.habits.overridden.get(path, self.config.get(path, 10))
                leaves[path[:-2] + at("state/metric")] = metric
        return leaves | self._components() | self.extra_state

    def _components(self):
        leaves = {}

        def add(name, kind, parent):
            leaves[at(f"{COMPONENT}/state/type", name)] = kind
            leaves.update({at(f"{COMPONENT}/state/parent", name): parent} if parent else {})

        for card in self._active_at:
            add("chassis", "CHASSIS", None)
            add(card, "LINECARD", "chassis")
            add(f"{card}:NPU0", "INTEGRATED_CIRCUIT", card)
            off = card in self.cards_off()
            own = {
                "state/oper-status": "DISABLED" if off else "ACTIVE" if self.is_active(card) else "INACTIVE",
                "state/used-power": 0 if off else 650,
                "linecard/state/power-admin-state": "POWER_DISABLED" if off else "POWER_ENABLED",
            }
            leaves |= {at(f"{COMPONENT}/{leaf}", card): value for leaf, value in own.items()}
        for port, card in self.cards.items():
            add(f"socket of {port}", "PORT", f"{card}:NPU0")
            leaves[at(f"{PORT}/state/hardware-port", port)] = f"socket of {port}"
        return leaves

    def _state_of(self, port, index):
        own = {
            "state/ifindex": 500 + index,
            "state/admin-status": "UP" if self.is_enabled(port) else "DOWN",
            "state/oper-status": "UP" if self.is_up(port) else "DOWN",
            "state/forwarding-viable": self.is_viable(port),
            "state/transceiver": self.optics[port],
            "state/counters/out-octets": self._count(port),
            "ethernet/state/port-speed": "SPEED_100GB",
        }
        return {at(f"{PORT}/{leaf}", port): value for leaf, value in own.items()}

    def _neighbours_of(self, port, far):
        leaves, there = {}, self.network.far_end(self, port)[1]
        if port not in self.network.without_lldp:
            heard = at("lldp/interfaces/interface[name]/neighbors/neighbor[id]/state", port, 1)
            index = str(500 + list(far.optics).index(there))
            leaves[heard + at("system-name")] = f"{far.name}.example.net"
            leaves[heard + at("port-id")] = index if far.habits.port_id_is_an_index else there
        if group := self.groups[port]:
            member = at("lacp/interfaces/interface[name]/members/member[interface]/state", group, port)
            leaves[member + at("distributing")] = True
        if (entry := self.circuits.get(group or port)) and port not in self.network.without_adjacency:
            isis = at("levels/level[level-number]/adjacencies/adjacency[system-id]", 2, "0000.0000.0002")
            ospf = at("neighbors/neighbor[router-id]", "192.0.2.2")
            place, word = (isis, "UP") if ("isis", ()) in entry else (ospf, "FULL")
            leaves[entry + place + at("state/adjacency-state")] = word
        return leaves

    def _count(self, port):
        now = time.monotonic()
        then, octets = self._octets.setdefault(port, (now, 0))
        if now - then >= self.habits.counter_seconds:
            rate = TRAFFIC if self.carries(port) else HELLOS * self.is_up(port)
            self._octets[port] = now, octets + round(rate * (now - then))
        return self._octets[port][1]

    def commit(self, writes):
        """All or nothing, and even if the client has left. None deletes a leaf."""
        writes = {
            path: None if value == self.habits.default_metric else value for path, value in writes.items()
        }
        for path, value in writes.items():
            self._check(path, value, writes)
        time.sleep(self.habits.commit_seconds)
        with self.network.lock:
            busy = {port for port in self.optics if self.carries(port)}
            merged, off = self.config | writes, self.cards_off()
            self.config = {path: value for path, value in merged.items() if value is not None}
            self.commits.append(writes)
            self._active_at |= dict.fromkeys(
                off - self.cards_off(), time.monotonic() + self.habits.boot_seconds
            )
            self.network.cut_in_use += [(self.name, port) for port in busy if not self.is_up(port)]
            drained = filter(self.is_drained, self.optics)
            self._drained_at = {port: self._drained_at.get(port, time.monotonic()) for port in drained}

    def _check(self, path, value, writes):
        habits, leaf = self.habits, path[-1][0]
        kind = {"enabled": bool, "forwarding-viable": bool, "metric": int}.get(leaf)
        kind = str if leaf in ("power-admin-state", "name") else kind
        if is_state(path) or kind is None or leaf in habits.hides or names(path).startswith(habits.lacks):
            raise RefusedError(f"{names(path)} cannot be written")
        if value is not None and type(value) is not kind:
            raise RefusedError(f"{value!r} is no value of {leaf}")
        if not self._supports(path):
            raise RefusedError(f"{names(path)} is not supported")
        keys = {key for _, own in path for _, key in own}
        if habits.bad_port in keys:
            raise RefusedError("no card")
        if self._is_gone(path, self.vanished()):
            raise RefusedError("its card is off")
        if kind is str:
            if (card := path[1][1][0][1]) not in self._active_at:
                raise RefusedError("this is no line card")
            if value not in ({card} if leaf == "name" else {"POWER_ENABLED", "POWER_DISABLED"}):
                raise RefusedError(f"{value!r} is no value of {leaf}")
            if at(f"{COMPONENT}/config/name", card) not in self.config | writes:
                raise RefusedError("the key refers to no config/name")
        elif leaf == "metric":
            own = next((leaves for leaves in self.metrics.values() if path in leaves), None)
            if own is None:
                raise RefusedError("this would make a list entry")
            if habits.one_isis_metric and len({writes.get(each, self.config.get(each)) for each in own}) > 1:
                raise RefusedError("both levels must have one metric")
        elif keys.isdisjoint((*self.optics, *self.optics.values())):
            raise RefusedError("this would make a list entry")


class Network:
    """Each port of r1 is cabled to the one of the same name on r2. ``groups`` has the members of each."""

    def __init__(self, ports, igp="isis", groups=None, cards=None, **habits):
        self.lock = threading.RLock()
        self.routers = {name: Router(self, name, **habits) for name in ("r1", "r2")}
        self.r1, self.r2 = self.routers.values()
        self.crossed, self.cut_in_use = {}, []
        self.only_path, self.without_lldp, self.without_adjacency = set(), set(), set()
        group_of = {port: group for group, members in (groups or {}).items() for port in members}
        for side, router in enumerate(self.routers.values()):
            for port in ports:
                router.add_port(port, group_of.get(port))
            for card, held in (cards or {}).items():
                router.add_card(card, held)
            for number, interface in enumerate(dict.fromkeys(group_of.get(port, port) for port in ports)):
                router.add_address(interface, f"10.0.{number}.{side}")
                router.add_circuit(interface, igp, (37, None, 40)[number % 3])

    def far_end(self, router, port):
        return self.r2 if router is self.r1 else self.r1, self.crossed.get(port, port)

    def configs(self):
        return {name: dict(router.config) for name, router in self.routers.items()}

    def shut(self):
        """The ports that are off at both ends, with their optics where those can be."""
        return {
            port
            for port in self.r1.optics
            if all(
                not router.is_enabled(port) and (router.keeps_optics_on or not router.is_lit(port))
                for router in self.routers.values()
            )
        }
