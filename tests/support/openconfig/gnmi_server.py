"""A strict gNMI server in front of a simulated router. Where gNMI leaves a choice, it takes the narrowest."""

import json
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from pygnmi.spec.v080 import gnmi_pb2, gnmi_pb2_grpc

from support.openconfig.leaves import as_json
from support.openconfig.routers import RefusedError

Code = grpc.StatusCode
_KEY_ORDER = ("identifier", "afi-name")


def _message(path):
    return gnmi_pb2.Path(elem=[gnmi_pb2.PathElem(name=name, key=dict(keys)) for name, keys in path])


def _typed(value):
    kind = {bool: "bool_val", int: "uint_val", str: "string_val"}[type(value)]
    return gnmi_pb2.TypedValue(**{kind: value})


class Service(gnmi_pb2_grpc.gNMIServicer):
    def __init__(self, router, password):
        self._router, self._password = router, password

    def Get(self, request, context):  # noqa: N802
        self._admit(context)
        if request.encoding != gnmi_pb2.JSON_IETF:
            context.abort(Code.UNIMPLEMENTED, "Get gives only JSON_IETF")
        config_only = request.type == gnmi_pb2.GetRequest.CONFIG
        if self._router.habits.get_gives_only_config and not config_only:
            context.abort(Code.UNIMPLEMENTED, "Get gives only config")
        updates = []
        for wanted in (self._path(each, context) for each in request.path):
            subtrees = defaultdict(dict)
            for path, value in self._read(wanted, context, state=not config_only).items():
                subtrees[path[: len(wanted)]][path] = value
            if not subtrees:
                context.abort(Code.NOT_FOUND, "no data")
            for top, leaves in subtrees.items():
                content = gnmi_pb2.TypedValue(json_ietf_val=json.dumps(as_json(leaves, len(top))).encode())
                updates.append(gnmi_pb2.Update(path=_message(top), val=content))
        return gnmi_pb2.GetResponse(notification=[gnmi_pb2.Notification(update=updates)])

    def Subscribe(self, requests, context):  # noqa: N802
        self._admit(context)
        asked = next(requests).subscribe
        if asked.mode != asked.ONCE or asked.encoding not in (gnmi_pb2.PROTO, gnmi_pb2.JSON):
            context.abort(Code.UNIMPLEMENTED, "Subscribe is ONCE, as PROTO or JSON")
        for subscription in asked.subscription:
            by_prefix = defaultdict(list)
            for path, value in self._read(
                self._path(subscription.path, context), context, config=False
            ).items():
                by_prefix[path[:2]].append(gnmi_pb2.Update(path=_message(path[2:]), val=_typed(value)))
            for prefix, updates in by_prefix.items():
                notification = gnmi_pb2.Notification(prefix=_message(prefix), update=updates)
                yield gnmi_pb2.SubscribeResponse(update=notification)
        yield gnmi_pb2.SubscribeResponse(sync_response=True)

    def Set(self, request, context):  # noqa: N802
        self._admit(context)
        writes = {self._path(path, context): None for path in request.delete}
        for update in (*request.replace, *request.update):
            if update.val.WhichOneof("value") != "json_ietf_val":
                context.abort(Code.INVALID_ARGUMENT, "a value must be JSON_IETF")
            writes[self._path(update.path, context)] = json.loads(update.val.json_ietf_val)
        try:
            self._router.commit(writes)
        except RefusedError as error:
            context.abort(Code.INVALID_ARGUMENT, str(error))
        return gnmi_pb2.SetResponse()

    def _admit(self, context):
        given = dict(context.invocation_metadata())
        if self._password and (given.get("username"), given.get("password")) != ("mmcfs", self._password):
            context.abort(Code.UNAUTHENTICATED, "wrong user or password")
        if (context.time_remaining() or float("inf")) > 3600:
            context.abort(Code.INTERNAL, "the call has no deadline")

    def _path(self, path, context):
        if path.origin != "openconfig":
            context.abort(Code.INVALID_ARGUMENT, "the origin is not openconfig")
        return tuple(
            (step.name, tuple(sorted(step.key.items(), key=lambda key: key[0] not in _KEY_ORDER)))
            for step in path.elem
        )

    def _read(self, wanted, context, **kinds):
        try:
            return self._router.read([wanted], **kinds)
        except RefusedError as error:
            return context.abort(Code.INTERNAL, str(error))


@contextmanager
def gnmi_server(router, certificate, password=None, clients_of=None):
    """Yields its port. With ``clients_of``, an authority, a client needs a certificate from that one."""
    server = grpc.server(ThreadPoolExecutor(16))
    gnmi_pb2_grpc.add_gNMIServicer_to_server(Service(router, password), server)
    credentials = grpc.ssl_server_credentials(
        [(certificate.private_key_pem.bytes(), certificate.cert_chain_pems[0].bytes())],
        root_certificates=clients_of and clients_of.cert_pem.bytes(),
        require_client_auth=clients_of is not None,
    )
    port = server.add_secure_port("127.0.0.1:0", credentials)
    server.start()
    try:
        yield port
    finally:
        router.habits.answering.set()
        server.stop(None).wait()
