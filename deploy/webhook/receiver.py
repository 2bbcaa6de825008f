"""A small receiver for the webhook driver, to try it with and to start a controller's own from.

For each change it runs: PROGRAM STATE LINK SOURCE_DEVICE SOURCE_INTERFACE TARGET_DEVICE TARGET_INTERFACE
where STATE is drained, asleep or awake. Exit status 0 confirms the change, and anything else is tried again.
With --card-program it also switches cards, by: CARD_PROGRAM STATE DEVICE CARD, where STATE is off or on. That
must refuse a card with an enabled port, and return only once a card that comes on has its ports back.
Without a program it only prints the changes. It sees no failures. It writes each link down before it touches
it, and wakes those links when it ends, or else when it starts again.
"""

import argparse
import asyncio
import hmac
import json
import os
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from aiohttp import web

PROGRAM_SECONDS = 60
RETRY_SECONDS = 1


class Controller:
    def __init__(self, program: str | None, memory: Path, card_program: str | None = None) -> None:
        self.program, self.card_program, self.memory = program, card_program, memory
        self.generation, self.lease_ends = 0, 0.0
        self.links: dict[str, dict[str, Any]] = json.loads(memory.read_text()) if memory.exists() else {}
        # Links that are absent here are awake.
        self.states = dict.fromkeys(self.links, "waking")
        self.woken_by_lease, self.remembered = set(self.links), set(self.links)
        self.workers: dict[str, asyncio.Task[None]] = {}
        # For links whose program ran out of time. It gets longer each time, or a slow wake would never end.
        self.longer: dict[str, float] = {}

    def remember(self, touched: set[str]) -> None:
        with (draft := self.memory.with_suffix(".draft")).open("w") as file:
            json.dump({name: self.links[name] for name in touched}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.memory)
        self.remembered = touched

    def take(self, desired: dict[str, Any]) -> None:
        """An older generation changes nothing, and the same one again renews the lease."""
        if desired["format"] != 1:
            raise ValueError("unknown format")
        # By the difference, so that the two clocks need not agree.
        lease = datetime.fromisoformat(desired["wake_after"]) - datetime.fromisoformat(desired["time"])
        listed = {link["id"]: link for link in desired["links"]}
        # A card is kept like a link that is never drained.
        for card in desired.get("cards", ()) if self.card_program else ():
            listed[card["id"]] = card | {"state": {"on": "awake", "off": "asleep"}[card["state"]]}
        if any(link["state"] not in ("awake", "drained", "asleep") for link in listed.values()):
            raise ValueError("unknown state")
        if desired["generation"] >= max(self.generation, 1):
            self.generation, self.lease_ends = desired["generation"], time.monotonic() + lease.total_seconds()
            self.links = {
                name: self.links[name] | {"state": "awake"} for name in {*self.states, *self.workers}
            } | listed
            self.woken_by_lease -= {name for name, link in self.links.items() if link["state"] == "awake"}
            self.converge()

    def wanted(self, name: str) -> str:
        return "awake" if name in self.woken_by_lease or name not in self.links else self.links[name]["state"]

    def converge(self) -> None:
        if time.monotonic() >= self.lease_ends:
            self.woken_by_lease |= {name for name, link in self.links.items() if link["state"] != "awake"}
        due = [
            name
            for name in self.links.keys() - self.workers
            if self.wanted(name) != self.states.get(name, "awake")
        ]
        self.workers |= {name: asyncio.create_task(self.follow(name, self.links[name])) for name in due}
        if self.remembered != (touched := {*self.states, *self.workers}):
            with suppress(OSError):
                self.remember(touched)

    async def follow(self, name: str, link: dict[str, Any]) -> None:
        while (state := self.wanted(name)) != (before := self.states.get(name, "awake")):
            if state == "asleep" and before not in ("drained", "asleep") and "card" not in link:
                state = "drained"
            if state == "awake" and self.waits_for_a_card(link):
                await asyncio.sleep(RETRY_SECONDS)
                continue
            self.states[name] = "waking" if state == "awake" else "draining"
            if (state == "awake" or name in self.remembered) and await self.apply(state, link):
                self.states[name] = state
            else:
                await asyncio.sleep(RETRY_SECONDS)
        if state == "awake":
            self.states.pop(name, None)
        del self.workers[name]

    def waits_for_a_card(self, link: dict[str, Any]) -> bool:
        """The daemon keeps that order itself. Once the lease has ended, this must."""
        devices = {link[end]["device"] for end in ("source", "target") if end in link}
        coming_on = (self.links[name] for name in self.woken_by_lease & self.states.keys())
        return any("card" in each and each["device"] in devices for each in coming_on)

    def reply(self, desired: dict[str, Any]) -> dict[str, Any]:
        links = {link["id"]: self.states.get(link["id"], "awake") for link in desired["links"]}
        words = {"asleep": "off", "waking": "booting"}
        cards = {
            card["id"]: words.get(self.states.get(card["id"], ""), "on") for card in desired.get("cards", ())
        }
        return {"generation": self.generation, "links": links} | (
            {"cards": cards} if self.card_program else {}
        )

    async def apply(self, state: str, link: dict[str, Any]) -> bool:
        print(f"{link['id']!a} is to be {state}", flush=True)
        if "card" in link:
            command = [self.card_program, "on" if state == "awake" else "off", link["device"], link["card"]]
        else:
            ports = (link[end][key] or "" for end in ("source", "target") for key in ("device", "interface"))
            command = [self.program, state, link["id"], *ports]
        if command[0] is None:
            return True
        try:
            process = await asyncio.create_subprocess_exec(*command)
        except OSError as error:
            print(error, flush=True)
            return False
        seconds = self.longer.pop(link["id"], PROGRAM_SECONDS)
        try:
            return await asyncio.wait_for(process.wait(), seconds) == 0
        except TimeoutError:
            self.longer[link["id"]] = 2 * seconds
            process.kill()
            return False


def application(controller: Controller, token: str) -> web.Application:
    async def receive(request: web.Request) -> web.Response:
        offered = request.headers.get("Authorization", "").encode(errors="surrogateescape")
        if not hmac.compare_digest(offered, f"Bearer {token}".encode()):
            raise web.HTTPUnauthorized
        try:
            controller.take(desired := await request.json())
        except (KeyError, TypeError, ValueError):
            raise web.HTTPBadRequest from None
        return web.json_response(controller.reply(desired))

    async def keep_lease(_: web.Application) -> AsyncIterator[None]:
        async def watch() -> None:
            while True:
                controller.converge()
                await asyncio.sleep(0.2)

        watcher = asyncio.create_task(watch())
        yield
        watcher.cancel()
        controller.lease_ends = 0
        controller.converge()
        if controller.workers:
            await asyncio.wait(controller.workers.values(), timeout=PROGRAM_SECONDS)
        controller.converge()

    app = web.Application(client_max_size=64 * 2**20)
    app.router.add_post("/", receive)
    app.cleanup_ctx.append(keep_lease)
    return app


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--token-file", type=Path, required=True)
    parser.add_argument("--state-file", type=Path, required=True)
    parser.add_argument("--program")
    parser.add_argument("--card-program")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=9471)
    parser.add_argument("--certificate", type=Path, help="PEM with the chain and the key, to serve https")
    arguments = parser.parse_args()
    tls = None
    try:
        token = arguments.token_file.read_text().strip() or parser.error("the token file is empty")
        if arguments.certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(arguments.certificate)
    except OSError as error:
        parser.error(str(error))
    app = application(Controller(arguments.program, arguments.state_file, arguments.card_program), token)
    web.run_app(app, host=arguments.host, port=arguments.port, ssl_context=tls, access_log=None)


if __name__ == "__main__":
    main()
