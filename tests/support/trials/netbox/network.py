"""A small backbone in NetBox, with one of each thing that discovery must get right."""

import json
import urllib.error
import urllib.request
from typing import Any

SITES = {"ams": (4.9, 52.37), "ber": (13.4, 52.52), "cph": (None, None)}
METRIC_FIELD = "igp_metric"

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

End = tuple[str, int]


class Builder:
    def __init__(self, url: str, token: str) -> None:
        self._url, self._token = url, token
        self._sites: dict[str, int] = {}
        self._devices: dict[str, int] = {}

    def call(self, method: str, path: str, body: object = None) -> Any:
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": "application/json"}
        content = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"{self._url}/api/{path}", content, headers, method=method)
        try:
            with _direct.open(request, timeout=600) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            raise RuntimeError(f"{method} {path}: {error.code} {error.read().decode()[:1000]}") from None

    def set_circuit(self, cid: str, **values: object) -> None:
        (circuit,) = self.call("GET", f"circuits/circuits/?cid={cid}")["results"]
        self.call("PATCH", f"circuits/circuits/{circuit['id']}/", values)

    def fill(self) -> None:
        self._make_catalogue()
        for name in ("ams1", "ber1", "cph1"):
            self._device(name, "core")
        self._device("cph2", "core", status="planned")
        self._device("ams-access", "other")
        self._device("ber-panel", "other")
        self._make_links()
        self._make_what_is_no_link()

    def _make_links(self) -> None:
        groups = [self._port("ams1", "ae0", 10, type="lag")[1], self._port("ber1", "ae7", 15, type="lag")[1]]
        for number in (0, 1):
            self._cable(
                self._port("ams1", f"et-0/0/{number}", lag=groups[0]),
                self._port("ber1", f"et-1/0/{number}", lag=groups[1]),
            )
        near, far = self._circuit("direct", "ams", "cph", commit_rate=40_000_000)
        self._cable(self._port("ams1", "et-0/0/2", 20), near)
        self._cable(self._port("cph1", "et-2/0/0", 20), far)
        near, far = self._circuit("patched", "ber", "cph", commit_rate=30_000_000)
        front, rear = self._panel_ports("ber-panel")
        self._cable(self._port("ber1", "et-1/0/2", 30), front)
        self._cable(rear, near)
        self._cable(self._port("cph1", "et-2/0/1", 30), far)
        typed = {"type": "10gbase-x-sfpp", "speed": None}
        self._cable(self._port("ams1", "xe-0", 100, **typed), self._port("cph1", "xe-0", 100, **typed))
        unknown = {"type": "other", "speed": None}
        self._cable(self._port("ber1", "odd", **unknown), self._port("cph1", "odd", **unknown))

    def _make_what_is_no_link(self) -> None:
        self._cable(self._port("ams1", "planned"), self._port("ber1", "planned"), status="planned")
        self._cable(self._port("ams1", "off", enabled=False), self._port("ber1", "off"))
        self._cable(self._port("ams1", "fxp0", mgmt_only=True), self._port("ber1", "fxp0", mgmt_only=True))
        self._cable(self._port("cph1", "to-cph2"), self._port("cph2", "to-cph1"))
        self._cable(self._port("ams1", "down"), self._port("ams-access", "up"))
        near, far = self._circuit("ending", "ams", "ber", status="deprovisioning")
        self._cable(self._port("ams1", "ending"), near)
        self._cable(self._port("ber1", "ending"), far)
        near, _ = self._circuit("exchange", "ams", None)
        self._cable(self._port("ams1", "exchange"), near)

    def _make(self, path: str, **values: object) -> int:
        return self.call("POST", f"{path}/", values)["id"]

    def _named(self, path: str, name: str, **values: object) -> int:
        return self._make(path, name=name, slug=name, **values)

    def _make_catalogue(self) -> None:
        self._make("extras/custom-fields", name=METRIC_FIELD, type="integer", object_types=["dcim.interface"])
        for name, (longitude, latitude) in SITES.items():
            self._sites[name] = self._named("dcim/sites", name, longitude=longitude, latitude=latitude)
        maker = self._named("dcim/manufacturers", "maker")
        self._model = self._make("dcim/device-types", manufacturer=maker, model="box", slug="box")
        self._roles = {name: self._named("dcim/device-roles", name) for name in ("core", "other")}
        self._provider = self._named("circuits/providers", "carrier")
        self._wave = self._named("circuits/circuit-types", "wave")
        self._cloud = self._make("circuits/provider-networks", provider=self._provider, name="fabric")

    def _device(self, name: str, role: str, **values: object) -> None:
        place = {"site": self._sites[name[:3]], "role": self._roles[role], "device_type": self._model}
        self._devices[name] = self._make("dcim/devices", name=name, **place, **values)

    def _port(self, device: str, name: str, metric: int | None = None, **values: object) -> End:
        usual = {"type": "100gbase-x-qsfp28", "speed": 100_000_000, "custom_fields": {METRIC_FIELD: metric}}
        number = self._make("dcim/interfaces", device=self._devices[device], name=name, **usual | values)
        return "dcim.interface", number

    def _panel_ports(self, device: str) -> tuple[End, End]:
        panel = {"device": self._devices[device], "type": "lc"}
        rear = self._make("dcim/rear-ports", name="rear", **panel)
        behind = [{"position": 1, "rear_port": rear, "rear_port_position": 1}]
        front = self._make("dcim/front-ports", name="front", rear_ports=behind, **panel)
        return ("dcim.frontport", front), ("dcim.rearport", rear)

    def _circuit(self, cid: str, near: str, far: str | None, **values: object) -> list[End]:
        """Without a far site, it ends in the provider's network."""
        circuit = self._make("circuits/circuits", cid=cid, provider=self._provider, type=self._wave, **values)
        ends = []
        for side, site in (("A", near), ("Z", far)):
            kind, place = (
                ("dcim.site", self._sites[site]) if site else ("circuits.providernetwork", self._cloud)
            )
            where = {"termination_type": kind, "termination_id": place}
            number = self._make("circuits/circuit-terminations", circuit=circuit, term_side=side, **where)
            ends.append(("circuits.circuittermination", number))
        return ends

    def _cable(self, one: End, other: End, **values: object) -> None:
        a_end, b_end = ([{"object_type": kind, "object_id": number}] for kind, number in (one, other))
        self._make("dcim/cables", a_terminations=a_end, b_terminations=b_end, **values)
