"""Chromium on pages of our own, and a stand-in for Prometheus whose loads a test sets."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx

from support.daemons import eventually
from support.servers import program

ODD_NAMES = ["</text></svg><script>window.ran=1</script>", "$x^{$ --> ]]>", "東京", "<img src=x>"]
PHONE, DESK = (390, 844), (1280, 900)
# The limit only keeps a broken test from hanging.
PATIENCE_MS = 120_000
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_LOOKS = """() => {
  const labels = [...document.querySelectorAll(".label[display=inline]")];
  const boxes = labels.map(text => text.getBoundingClientRect());
  const apart = (a, b) => a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top;
  return {
    labels: labels.map(each => each.textContent),
    overlaps: boxes.flatMap((a, i) => boxes.slice(i + 1).filter(b => !apart(a, b))).length,
    too_wide: document.documentElement.scrollWidth > document.documentElement.clientWidth,
    foreign: document.querySelectorAll("img, iframe, script:not(body > script)").length + ("ran" in window),
  };
}"""


def network(write, nodes):
    graph = nx.connected_watts_strogatz_graph(nodes, 4, 0.1, seed=1)
    names = dict(enumerate(ODD_NAMES))
    links = [
        {"source": names.get(one, f"n{one}"), "target": names.get(other, f"n{other}"), "capacity": "100G"}
        for one, other in graph.edges
    ]
    return write("links.yaml", json.dumps({"links": links + links[:5]}, ensure_ascii=False))


@contextmanager
def chromium():
    path = program("chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


class Tab:
    """``complaints`` are script errors and what the policy refused. ``requests`` has every address."""

    def __init__(self, browser, url, size=DESK):
        self.page = page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.complaints, self.requests = [], []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("console", lambda line: self.complaints.append(line.text) if line.type == "error" else None)
        page.on("request", lambda request: self.requests.append(f"{request.method} {request.url}"))
        page.goto(url)
        eventually(lambda: self("[data-link][d]").count() or self.complaints, PATIENCE_MS / 1000)
        assert self.complaints == []

    def __call__(self, selector):
        return self.page.locator(selector)

    def line(self, link):
        return self(f"[data-link={json.dumps(link, ensure_ascii=False)}]")

    def looks(self):
        return self.page.evaluate(_LOOKS)

    def middle_of(self, link):
        """In the window, once the map has been drawn anew."""
        return self.line(link).evaluate("""async line => {
          await new Promise(requestAnimationFrame);
          const middle = line.getPointAtLength(line.getTotalLength() / 2);
          const { x, y } = middle.matrixTransform(line.getScreenCTM());
          return [x, y];
        }""")

    def details(self):
        return dict(
            zip(*(self(f".map-details {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True)
        )


@contextmanager
def serving(answer):
    """Yields its host and port. ``answer`` gives the status and the text for the body of any request."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, text = answer(self.rfile.read(int(self.headers.get("Content-Length", 0))))
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4")
            self.end_headers()
            self.wfile.write(text.encode())

        def do_GET(self):
            self.do_POST()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def counters(rates):
    """Yields a config's telemetry section. ``rates()`` gives each link's bit/s, or None for an outage."""

    def answer(_):
        now = rates()
        series = [{"metric": {"link": link}, "value": [0, str(rate)]} for link, rate in (now or {}).items()]
        reply = {"status": "success", "data": {"resultType": "vector", "result": series}}
        return 503 if now is None else 200, json.dumps(reply)

    with serving(answer) as address:
        yield f"telemetry: {{url: 'http://{address}', load_query: load, link_label: link, interval: 1}}\n"
