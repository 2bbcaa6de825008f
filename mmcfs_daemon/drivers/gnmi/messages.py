"""gNMI's messages, to and from paths and trees. Of pygnmi, only its stubs of the protocol are used."""

import json
from collections.abc import Iterable
from typing import Any

from pygnmi.spec.v080 import gnmi_pb2

from mmcfs_daemon.drivers.openconfig.schema import DataPath, Write
from mmcfs_daemon.drivers.openconfig.tree import Node, element

Message = Any
_SCALARS = ("string_val", "int_val", "uint_val", "bool_val")


def get_request(path: DataPath, config_only: bool) -> Message:
    kind = gnmi_pb2.GetRequest.CONFIG if config_only else gnmi_pb2.GetRequest.ALL
    return gnmi_pb2.GetRequest(path=[_path(path)], type=kind, encoding=gnmi_pb2.JSON_IETF)


def subscribe_request(path: DataPath) -> Message:
    once = gnmi_pb2.SubscriptionList(
        subscription=[gnmi_pb2.Subscription(path=_path(path))],
        mode=gnmi_pb2.SubscriptionList.ONCE,
        encoding=gnmi_pb2.PROTO,
    )
    return gnmi_pb2.SubscribeRequest(subscribe=once)


def set_request(writes: Iterable[Write]) -> Message:
    """Single leaves as JSON_IETF, which is all that some systems take."""
    request = gnmi_pb2.SetRequest()
    for path, value in writes:
        if value is None:
            request.delete.append(_path(path))
        else:
            request.update.add(path=_path(path)).val.json_ietf_val = json.dumps(value).encode()
    return request


def merge(notifications: Iterable[Message], root: Node) -> None:
    for notification in notifications:
        for update in notification.update:
            steps = (*notification.prefix.elem, *update.path.elem)
            root.put(tuple(element(step.name, step.key) for step in steps), _content(update.val))


def _path(path: DataPath) -> Message:
    steps = [gnmi_pb2.PathElem(name=name, key=dict(keys)) for name, keys in path]
    return gnmi_pb2.Path(origin="openconfig", elem=steps)


def _content(value: Message) -> Any:
    """None for a kind of value that no leaf in use has, such as a light level."""
    kind = value.WhichOneof("value")
    if kind in ("json_val", "json_ietf_val"):
        return json.loads(getattr(value, kind) or "null")
    if kind == "leaflist_val":
        return list(map(_content, value.leaflist_val.element))
    return getattr(value, kind) if kind in _SCALARS else None
