"""A network controller, which is sent the whole desired state and answers with each link's real one."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.config.values import Interval, UrlForAToken
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver, DriverError
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.http_calls import HttpError, post, tls_context
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link

_LONGEST_BACKOFF = 30.0
_READINGS = {
    "awake": Reading(up=True, shut=(False,), drained=(False,)),
    "draining": Reading(up=True, shut=(False,), drained=(True, False)),
    "drained": Reading(up=True, shut=(False,), drained=(True,)),
    "asleep": Reading(up=False, shut=(True,), drained=(True,)),
    "waking": Reading(up=False, shut=(False,), drained=(True,)),
    "down": Reading(up=False, shut=(False,), drained=(False,)),
}
_CARD_READINGS = {
    "on": Reading(up=True, shut=(False,)),
    "off": Reading(up=False, shut=(True,)),
    "booting": Reading(up=False, shut=(False,)),
    "in use": Reading(up=True, shut=(False,), used_by=("the controller says that a port on it is enabled",)),
}
_NO_CARDS = "the controller's reply has no cards, so it cannot switch them; upgrade it, or drop cards_off"


class WebhookOptions(DriverOptions):
    url: UrlForAToken
    token_file: str
    ca_file: str | None = None
    lease: Interval = DEFAULT_LEASE

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if self.lease < 3 * self.poll_interval:
            raise InputError("lease must be at least three times poll_interval, which renews it")
        return self


class WebhookDriver(Driver):
    """Every call is the same one: reading also renews the lease, and switching also reads."""

    Options = WebhookOptions
    options: WebhookOptions

    def __init__(self, options: WebhookOptions, folder: Path) -> None:
        super().__init__(options, folder)
        read_secret(folder / options.token_file)
        self._tls = tls_context(folder / options.ca_file if options.ca_file else None)
        self._desired: Mapping[str, Any] = {}
        self._backoff, self._quiet_until, self._last_error = 0.0, -math.inf, ""

    def announce(self, desired: Mapping[str, Any]) -> None:
        self._desired = desired

    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading | DriverError]:
        states = (await self._ask())["links"]
        unknown = DriverError("the controller's reply gives no known state for some links")
        return {link.id: _READINGS.get(str(states.get(link.id)), unknown) for link in links}

    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        await self._exchange()

    async def read_cards(self, cards: Sequence[Card]) -> Mapping[str, Reading | DriverError]:
        """A controller that knows no cards has them all on, and they stay so."""
        if not isinstance(states := (await self._ask()).get("cards"), dict):
            return {card.id: Reading(up=True, shut=(False,), damage=(_NO_CARDS,)) for card in cards}
        unknown = DriverError("the controller's reply gives no known state for some cards")
        return {card.id: _CARD_READINGS.get(str(states.get(card.id)), unknown) for card in cards}

    async def switch_cards(self, step: Step, cards: Sequence[Card]) -> None:
        await self._exchange()

    def check_cards(self, cards: Sequence[Card]) -> None:
        """Only the controller's reply tells."""

    async def _ask(self) -> Mapping[str, Any]:
        # Switches have a backoff of their own, and a new wake must never wait.
        if asyncio.get_running_loop().time() < self._quiet_until:
            raise DriverError(self._last_error)
        return await self._exchange()

    async def _exchange(self) -> Mapping[str, Any]:
        try:
            reply = await self._post(self._desired)
        except (HttpError, InputError, DriverError) as error:
            self._backoff = min(2 * self._backoff or 1, _LONGEST_BACKOFF, self.options.lease / 3)
            self._quiet_until, self._last_error = (
                asyncio.get_running_loop().time() + self._backoff,
                str(error),
            )
            raise DriverError(self._last_error) from None
        self._backoff, self._quiet_until = 0.0, -math.inf
        return reply

    async def _post(self, desired: Mapping[str, Any]) -> Mapping[str, Any]:
        url, sent = self.options.url, desired["generation"]
        headers = {"Authorization": f"Bearer {read_secret(self.folder / self.options.token_file)}"}
        status, reply = await post(url, self._tls, self.options.timeout, json=desired, headers=headers)
        if status != 200:
            raise DriverError(f"{url} answered {status}")
        if not (
            isinstance(reply, dict)
            and isinstance(reply.get("links"), dict)
            and type(reply.get("generation")) is int
        ):
            raise DriverError(f"the reply of {url} lacks generation or links")
        if reply["generation"] < sent:
            raise DriverError("the controller has not taken the newest generation")
        if sent and reply["generation"] > self._desired["generation"]:
            raise DriverError(
                "the controller has a newer generation than this daemon; is another one running?"
            )
        return reply
