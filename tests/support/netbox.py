"""A stand-in for NetBox on loopback, with replies shaped like 4.7's. trials/netbox/ runs a real one."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from urllib.parse import parse_qs, urlencode, urlsplit

PAGE = 3
_FILTERS = {
    "id": lambda record: record["id"],
    "device_id": lambda record: record["device"]["id"],
    "role": lambda record: record["role"]["slug"],
    "cabled": lambda record: json.dumps(bool(record["link_peers_type"])),
}


class FakeNetBox:
    """``before_reply`` may change the records, or give a status and a body to answer with."""

    def __init__(self):
        self.tables = {
            name: [] for name in ("dcim/sites", "dcim/devices", "dcim/interfaces", "circuits/circuits")
        }
        self.requests, self.before_reply = [], lambda path, query: None
        self.next_host = None
        self._ids, self._traces = count(1), {}

    def _add(self, table, **values):
        self.tables[table].append(record := {"id": next(self._ids), **values})
        return record

    def device(self, name, role="core", status="active", site=(None, None), own=(None, None)):
        place = self._add("dcim/sites", longitude=site[0], latitude=site[1])
        values = {"role": {"slug": role}, "status": {"value": status}, "site": {"id": place["id"]}}
        return self._add("dcim/devices", name=name, longitude=own[0], latitude=own[1], **values)

    def port(self, device, name, kind="100gbase-x-qsfp28", metric=None, lag=None, **values):
        usual = {
            "device": {"id": device["id"], "name": device["name"]},
            "type": {"value": kind},
            "speed": 100_000_000,
            "enabled": True,
            "mgmt_only": False,
            "lag": lag and {"id": lag["id"], "name": lag["name"]},
            "module": None,
            "custom_fields": {"igp_metric": metric},
            "link_peers_type": None,
            "connected_endpoints": None,
            "connected_endpoints_type": None,
            "connected_endpoints_reachable": False,
        }
        return self._add("dcim/interfaces", name=name, **usual | values)

    def circuit(self, cid, commit_rate=None, status="active", port_speed=None):
        end = {"port_speed": port_speed, "upstream_speed": None}
        values = {"status": {"value": status}, "termination_a": end, "termination_z": end}
        return self._add("circuits/circuits", cid=cid, commit_rate=commit_rate, **values)

    def cable(self, one, *others, connected=True, circuit=None):
        """A circuit lies behind a patch panel at each end."""
        for near, far in ((one, others), *((other, [one]) for other in others)):
            ends = [
                {key: each[key] for key in ("id", "name", "device")}
                | {"url": f"/api/dcim/interfaces/{each['id']}/"}
                for each in far
            ]
            near |= {
                "link_peers_type": "dcim.frontport" if circuit else "dcim.interface",
                "connected_endpoints": ends,
                "connected_endpoints_type": "dcim.interface",
                "connected_endpoints_reachable": connected,
            }
            passed = [{"url": "/api/dcim/front-ports/1/"}]
            passed += [{"url": "/api/circuits/circuit-terminations/1/", "circuit": circuit}] * bool(circuit)
            self._traces[near["id"]] = [*([[], {}, [each]] for each in passed), [[], {}, ends]]

    def reply(self, path, query, host):
        if instead := self.before_reply(path, query):
            return instead
        if path.endswith("/trace/"):
            return 200, self._traces[int(path.split("/")[-3])]
        if (records := self.tables.get(path.removeprefix("/api/").removesuffix("/"))) is None:
            return 404, None
        if unknown := set(query.get("role", ())) - {
            each["role"]["slug"] for each in self.tables["dcim/devices"]
        }:
            return 400, {"role": [f"{unknown.pop()} is not one of the available choices."]}
        for name in query.keys() & _FILTERS.keys():
            records = [each for each in records if str(_FILTERS[name](each)) in query[name]]
        start = int(query.get("offset", [0])[0])
        end = start + min(PAGE, int(query.get("limit", [PAGE])[0]))
        following = f"http://{self.next_host or host}{path}?{urlencode(query | {'offset': end}, doseq=True)}"
        fields = query["fields"][0].split(",")
        results = [{name: each[name] for name in fields} for each in records[start:end]]
        return 200, {
            "count": len(records),
            "next": following if end < len(records) else None,
            "results": results,
        }

    @contextmanager
    def serving(self):
        netbox = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                netbox.requests.append(self.headers["Authorization"])
                parts = urlsplit(self.path)
                status, body = netbox.reply(parts.path, parse_qs(parts.query), self.headers["Host"])
                self.send_response(status)
                self.end_headers()
                self.wfile.write(b"<html>" if body is None else json.dumps(body).encode())

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            self.url = f"http://127.0.0.1:{server.server_port}"
            try:
                yield self
            finally:
                server.shutdown()
