"""Where nodes are: longitude and latitude, in degrees."""

from collections.abc import Collection, Mapping
from typing import Any

from mmcfs_daemon.errors import InputError, quoted, unknown

Position = tuple[float, float]

AXES = {"longitude": ("longitude", "lon", "lng", "long"), "latitude": ("latitude", "lat")}
NOT_DEGREES = "left out the positions, which are not all longitudes and latitudes in degrees"


def checked_positions(positions: Mapping[str, Any], nodes: Collection[str]) -> dict[str, Position]:
    known = set(nodes)
    checked = {}
    for node, position in positions.items():
        if node not in known:
            raise InputError(f"positions: {unknown('node', str(node), known)}")
        try:
            longitude, latitude = position
        except (TypeError, ValueError):
            raise InputError(f"the position of {quoted(node)} must be a longitude and a latitude") from None
        checked[node] = checked_position(node, longitude, latitude)
    return checked


def checked_position(node: str, longitude: object, latitude: object) -> Position:
    """From numbers or text. Degrees have no thousands, so a comma is a decimal mark."""

    def degrees(value: object, axis: str, most: int) -> float:
        if value in (None, ""):
            raise InputError(f"the {axis} of {quoted(node)} is missing")
        try:
            if (
                abs(number := float(str(value).replace(",", ".").replace("\u2212", "-").removesuffix("°")))
                <= most
            ):
                return number
        except ValueError:
            pass
        raise InputError(
            f"the {axis} of {quoted(node)} must be from -{most} to {most} degrees, not {quoted(value)}"
        )

    return degrees(longitude, "longitude", 180), degrees(latitude, "latitude", 90)


def coordinates_in(attributes: Mapping[Any, Any]) -> tuple[Any, Any]:
    """A node's longitude and latitude as its attributes give them, or None for each that is absent."""
    by_name = {str(name).lower(): value for name, value in attributes.items()}
    longitude, latitude = (
        next((by_name[name] for name in names if name in by_name), None) for names in AXES.values()
    )
    return longitude, latitude


def real_positions(given: Mapping[str, tuple[Any, Any]]) -> dict[str, Position] | None:
    """Of the nodes that have both coordinates. None unless all of those fit on the globe."""
    stated = {node: pair for node, pair in given.items() if not {"None", "", "nan"} & set(map(str, pair))}
    try:
        return {node: checked_position(node, *pair) for node, pair in stated.items()}
    except InputError:
        return None
