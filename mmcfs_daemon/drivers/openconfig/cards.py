"""A line card's power: its reading, and the leaves that switch it."""

from collections.abc import Collection, Iterator

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.ends import RESCUE
from mmcfs_daemon.drivers.openconfig.router import LINECARD, Router
from mmcfs_daemon.drivers.openconfig.schema import Part, Write, unprefixed
from mmcfs_daemon.errors import unknown
from mmcfs_daemon.network.cards import card_id
from mmcfs_daemon.wording import listed

_POWER, _ON, _OFF = "power-admin-state", "POWER_ENABLED", "POWER_DISABLED"
_UNLIST = "take the card out of the cards file"
_SHUT_OR_UNLIST = f"shut any port that is unused, or {_UNLIST}"
# A port whose parents lead to none of these could be on any card.
_PLACES = {LINECARD, "CONTROLLER_CARD", "CHASSIS"}


def card_reading(router: Router, card: str) -> Reading | DriverError:
    if not (component := router.component(card)):
        return DriverError(f"{router.name}: {_absence(router, card)}")

    def about_the_card(*sentences: str) -> tuple[str, ...]:
        return tuple(f"{card_id(router.name, card)}: {sentence}" for sentence in sentences)

    # One flag, but two while config and state differ: it is then neither confirmed off nor on.
    off = {value == _OFF for value in router.both(component.at("linecard"), _POWER)}
    is_active = unprefixed(component.state("oper-status") or "ACTIVE") == "ACTIVE"
    # Its ports may return well after it has become active.
    expected = [port for port, place in router.in_topology.items() if card in place.cards]
    has_ports = not expected or any(map(router.is_present, expected))
    leftover = (
        "it is powered off, which outlasts a reboot, and mmcfs has no record of that; "
        f"{RESCUE}, or set its {_POWER} to {_ON}"
    )
    return Reading(
        up=is_active and has_ports and not any(off),
        shut=tuple(sorted(off, reverse=True)),
        used_by=about_the_card(*_uses(router, card)),
        damage=about_the_card(*_damage(router, card)),
        leftovers=about_the_card(leftover) * any(off),
    )


def card_writes(router: Router, step: Step, cards: Collection[str]) -> tuple[list[Write], list[str]]:
    """Only what differs from the config as it is now, and why some cards cannot take the step."""
    writes, problems = [], []
    for card in cards:
        component = router.component(card)
        power = component.at(f"linecard/config/{_POWER}")
        if step is Step.ENABLE:
            # Blind if it cannot be read. Said outright, since IOS XR and SR Linux give the leaf no default.
            writes += [Write(power.path, _ON)] * (power.value == _OFF or Part.CARDS in router.refused)
        elif not component:
            problems.append(_absence(router, card))
        elif power.value == _OFF:
            continue
        elif objections := [*_uses(router, card), *_damage(router, card)]:
            problems.append(f"{card} stays on: {'; '.join(objections)}")
        else:
            # The list's key refers to this leaf, and IOS XR refuses an entry without it.
            name = component.at("config/name")
            writes += [*[Write(name.path, card)] * (not name), Write(power.path, _OFF)]
    return writes, problems


def _absence(router: Router, card: str) -> str:
    return f"it has no such component: {unknown('card', card, router.line_cards)}"


def _enabled_ports(router: Router) -> list[str]:
    """One that is only in the config has no hardware to cut."""
    return [port for port in sorted(router.interfaces) if router.is_present(port) and router.is_enabled(port)]


def _uses(router: Router, card: str) -> Iterator[str]:
    if enabled := [port for port in _enabled_ports(router) if card in router.holders(port)]:
        yield f"it holds the enabled {'ports' if enabled[1:] else 'port'} {listed(enabled)}"


def _damage(router: Router, card: str) -> Iterator[str]:
    component, enabled, known = router.component(card), _enabled_ports(router), router.in_topology
    if (kind := router.kind_of(card)) != LINECARD:
        yield f"its type is {kind or 'not shown'}, and OpenConfig switches no ASIC, but only a {LINECARD}"
        return
    if not component.at("linecard").in_force(_POWER) and (
        Part.CARDS in router.refused or not router.quirks.omits_defaults
    ):
        yield f"the device shows no linecard/config/{_POWER} for it; {_UNLIST}"
    held = [port for port in sorted(router.interfaces) if card in router.holders(port)]
    if strangers := [port for port in held if port in enabled and port not in known]:
        yield f"no link of the topology has {listed(strangers)}; {_SHUT_OR_UNLIST}"
    # Such a link would be woken without its card.
    if misplaced := [port for port in held if port in known and card not in known[port].cards]:
        yield f"it holds {listed(misplaced)}, which the topology does not put on it; run mmcfs discover"
    if unplaced := [
        port
        for port in enabled
        if router.takes_a_cable(port) and _PLACES.isdisjoint(map(router.kind_of, router.holders(port)))
    ]:
        yield f"the device does not show which card holds {listed(unplaced)}; {_SHUT_OR_UNLIST}"
