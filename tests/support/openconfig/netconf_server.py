"""An SSH server that takes a password, and a strict NETCONF 1.0 server in front of a simulated router."""

import socket
import threading
from contextlib import contextmanager, suppress
from xml.sax.saxutils import escape

import paramiko
from lxml import etree

from support.netconf_proxy import BASE, END, report
from support.openconfig.leaves import IDENTITIES, YANG, as_xml, module_of
from support.openconfig.routers import RefusedError

_HELLO = (
    f'<hello xmlns="{BASE}"><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability>'
    "<capability>urn:ietf:params:netconf:capability:candidate:1.0</capability></capabilities>"
    "<session-id>1</session-id></hello>"
)
_OPERATION = f"{{{BASE}}}operation"


class _Login(paramiko.ServerInterface):
    def __init__(self, password):
        self._password = password

    def check_auth_password(self, username, password):
        right = (username, password) == ("mmcfs", self._password)
        return paramiko.AUTH_SUCCESSFUL if right else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, chanid):
        return paramiko.OPEN_SUCCEEDED


@contextmanager
def ssh_server(known_hosts, password, serve):
    """Yields its port. ``serve`` is given the channel of each NETCONF session, in a thread of its own."""
    key, transports = paramiko.ECDSAKey.generate(), []

    class Subsystem(paramiko.SubsystemHandler):
        def start_subsystem(self, name, transport, channel):
            with suppress(OSError, EOFError):
                serve(channel)

    def accept(listener):
        with suppress(OSError):
            while True:
                transports.append(transport := paramiko.Transport(listener.accept()[0]))
                transport.add_server_key(key)
                transport.set_subsystem_handler("netconf", Subsystem)
                transport.start_server(threading.Event(), _Login(password))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        with known_hosts.open("a") as file:
            print(f"[127.0.0.1]:{port}", key.get_name(), key.get_base64(), file=file)
        threading.Thread(target=accept, args=[listener], daemon=True).start()
        try:
            yield port
        finally:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            for transport in transports:
                transport.close()


def _messages(channel):
    pending = b""
    while chunk := channel.recv(2**16):
        *whole, pending = (pending + chunk).split(END)
        yield from whole


def _key(leaf):
    prefix, _, name = leaf.text.rpartition(":")
    if name not in IDENTITIES:
        return leaf.text
    if leaf.nsmap.get(prefix or None) != YANG + IDENTITIES[name]:
        raise RefusedError(f"{name} is an identity of another module")
    return name


def _ends(parent, path=()):
    """Each innermost element that is no key, with its path."""
    for element in parent:
        if not len(element) and element.text and _OPERATION not in element.attrib:
            continue
        keys = [leaf for leaf in element if not len(leaf) and leaf.text and _OPERATION not in leaf.attrib]
        name = etree.QName(element)
        here = (*path, (name.localname, tuple((etree.QName(leaf).localname, _key(leaf)) for leaf in keys)))
        if name.namespace != (module_of(here)[1] if module_of(here) else etree.QName(parent).namespace):
            raise RefusedError(f"{name.localname} is not in that namespace")
        yield from _ends(element, here) if len(element) else [(here, element)]


def _written(router, path, leaf):
    if leaf.get(_OPERATION) != "delete":
        return int(text) if (text := leaf.text).isdigit() else {"true": True, "false": False}.get(text, text)
    if path not in router.config:
        raise RefusedError("there is nothing to delete")
    return None


def serve_netconf(router, channel):
    requests, candidate, locked = _messages(channel), {}, False
    channel.sendall(_HELLO.encode() + END)
    next(requests, None)
    for request in map(etree.fromstring, requests):
        body, reply = request[0], "<ok/>"
        try:
            match etree.QName(body).localname:
                case "get" | "get-config" as operation:
                    state = operation == "get" and router.habits.netconf_gives_state
                    config = not (operation == "get" and router.habits.get_gives_only_config)
                    wanted = [path for path, _ in _ends(body.find("{*}filter"))]
                    reply = f"<data>{as_xml(router.read(wanted, config, state))}</data>"
                case "lock" if body.find("{*}target/{*}candidate") is not None:
                    locked = True
                case "edit-config" if locked:
                    leaves = _ends(body.find("{*}config"))
                    candidate |= {path: _written(router, path, leaf) for path, leaf in leaves}
                case "commit":
                    router.commit(dict(candidate))
                case "discard-changes" | "unlock":
                    candidate.clear()
                case operation:
                    raise RefusedError(f"{operation} is not allowed now")
        except RefusedError as error:
            reply = report("error", "invalid-value", escape(str(error)))
        head = f'<rpc-reply xmlns="{BASE}" message-id="{request.get("message-id")}">'
        channel.sendall(f"{head}{reply}</rpc-reply>".encode() + END)
