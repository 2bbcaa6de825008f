"""An SSH subsystem that stands in front of netconfd's, and makes it as slow or as odd as a router.

Usage: netconf_proxy.py FOLDER COMMAND...

It speaks only NETCONF 1.0, as some routers do.
It notes each request's operation in FOLDER/requests, and takes these keys from FOLDER/quirks.json:

edit_seconds, port_seconds  The wait for an edit, and on top of it for each leaf that the edit sets.
commit_seconds              The wait for a commit, which takes effect even if the client has left.
one_lock                    Refuse a lock on running.
warning                     Put a warning in every reply.
bad_port                    Refuse an edit that names this port, with a warning and then two errors.
"""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

END = b"]]>]]>"
BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"


def messages(stream):
    pending = b""
    while chunk := os.read(stream.fileno(), 2**16):
        *whole, pending = (pending + chunk).split(END)
        yield from (message.decode() for message in whole)


def send(stream, message):
    stream.write(message.encode() + END)
    stream.flush()


def without_chunking(hello):
    return re.sub(r"<(\w+:)?capability>urn:ietf:params:netconf:base:1\.1</(\w+:)?capability>", "", hello)


def report(severity, tag, message):
    return (
        f'<rpc-error xmlns="{BASE}"><error-type>application</error-type><error-tag>{tag}</error-tag>'
        f"<error-severity>{severity}</error-severity><error-message>{message}</error-message></rpc-error>"
    )


WARNING = report("warning", "operation-failed", "statement has no effect")


def refusal(operation, request, quirks):
    if operation == "lock" and "running" in request and quirks.get("one_lock"):
        return report("error", "lock-denied", "configuration database locked")
    if operation == "edit-config" and "bad_port" in quirks and f">{quirks['bad_port']}<" in request:
        return (
            WARNING + report("error", "invalid-value", "no optic") + report("error", "bad-element", "no card")
        )
    return None


def delay(operation, request, quirks):
    if operation == "edit-config":
        return quirks.get("edit_seconds", 0) + quirks.get("port_seconds", 0) * request.count("operation=")
    return quirks.get("commit_seconds", 0) if operation == "commit" else 0


def serve(folder, server):
    requests, replies = messages(sys.stdin), messages(server.stdout)
    send(server.stdin, without_chunking(next(requests)))
    send(sys.stdout.buffer, without_chunking(next(replies)))
    for request in requests:
        quirks = json.loads((folder / "quirks.json").read_text())
        number, operation = re.search(r'message-id="([^"]*)"[^>]*>\s*<(?:\w+:)?([\w-]+)', request).groups()
        with (folder / "requests").open("a") as log:
            print(operation, file=log)
        if errors := refusal(operation, request, quirks):
            reply = f'<rpc-reply xmlns="{BASE}" message-id="{number}">{errors}</rpc-reply>'
        else:
            time.sleep(delay(operation, request, quirks))
            send(server.stdin, request)
            reply = next(replies)
            if quirks.get("warning"):
                reply = re.sub(r"(<rpc-reply[^>]*>)(\s*<ok/>)?", rf"\1{WARNING}", reply, count=1)
        send(sys.stdout.buffer, reply)


if __name__ == "__main__":
    subsystem = subprocess.Popen(sys.argv[2:], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    try:
        serve(Path(sys.argv[1]), subsystem)
    finally:
        subsystem.kill()
