"""The HTTP routes."""

import asyncio
import hmac

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder
from pydantic import ValidationError

from mmcfs_daemon.config.keys import TOKEN_VARIABLE
from mmcfs_daemon.control.state import Mode
from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.http.page.serving import Page, asks_for_html
from mmcfs_daemon.service.http.status import Status
from mmcfs_daemon.service.standby import StandbyNews

BROKEN_REQUEST = (HttpProcessingError, web.RequestPayloadError, ConnectionError)
_LARGEST_BODY, _LONGEST_NAME = 4096, 100
_NOT_ACTED_ON = "the control loop has not acted on this yet; see mmcfs status"
_MODES = {"pause": Mode.PAUSED, "resume": Mode.RUNNING, "wake-all": Mode.WAKE_ALL}


class _Turns:
    """Reports are built on the control loop. However many clients ask, they get half of its time at most."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    def __call__(self, report: Handler) -> Handler:
        async def in_turn(request: web.Request) -> web.StreamResponse:
            await self._turn.acquire()
            loop = asyncio.get_running_loop()
            started = loop.time()
            try:
                return await report(request)
            finally:
                loop.call_later(loop.time() - started, self._turn.release)

        return in_turn


def application(daemon: Daemon) -> web.Application:
    routes = web.RouteTableDef()
    registry = metrics_registry(daemon)
    in_turn, page = _Turns(), Page(daemon)

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method == "POST" and request.match_info.http_exception is None:
            _authorize(request, daemon.token)
            await _discard_body(request)
        return await handler(request)

    @routes.get("/")
    async def index(request: web.Request) -> web.Response:
        listed = (f"{route.method} {route.path}\n" for route in routes if isinstance(route, web.RouteDef))
        reply = page.document() if asks_for_html(request) else web.Response(text="".join(listed))
        reply.headers["Vary"] = "Accept"
        return reply

    @routes.get("/metrics")
    @in_turn
    async def metrics(request: web.Request) -> web.Response:
        try:
            encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        except (ValueError, TypeError):  # The header has a version that is no number.
            encode, content_type = choose_encoder("")
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    @routes.get("/-/healthy")
    async def healthy(_: web.Request) -> web.Response:
        return _text("healthy") if daemon.healthy else _text("the control loop is overdue", 503)

    @routes.get("/-/ready")
    async def ready(_: web.Request) -> web.Response:
        return _text("ready") if daemon.ready else _text(daemon.reason, 503)

    @routes.post("/-/reload")
    async def reload(request: web.Request) -> web.Response:
        daemon.note_command("reload", _caller(request))
        error = await daemon.reloader.reload()
        return _text("reloaded") if error is None else _text(error, 500)

    @routes.get("/api/v1/status")
    @in_turn
    async def status(_: web.Request) -> web.Response:
        return web.json_response(Status(daemon).as_json())

    @routes.get("/api/v1/plan")
    @in_turn
    async def plan(request: web.Request) -> web.Response:
        return _plan_response(daemon, request.query.get("window"))

    @routes.get("/api/v1/desired")
    @in_turn
    async def desired(_: web.Request) -> web.Response:
        return web.json_response(daemon.board.desired())

    @routes.get("/api/v1/history")
    @in_turn
    async def history(_: web.Request) -> web.Response:
        entries = daemon.board.history.entries
        return web.json_response({"history": [entry.as_json() | {"text": entry.text} for entry in entries]})

    async def set_mode(request: web.Request) -> web.Response:
        word, earlier = request.path.rpartition("/")[2], Status(daemon).mode_command
        ended = {"ended": f"{earlier.reason} of {earlier.caller}"} if earlier and word == "resume" else {}
        daemon.note_command(word, _caller(request))
        stored = await daemon.set_mode(_MODES[word])
        return _outcome(daemon, daemon.board.state.mode is daemon.board.mode, stored, **ended)

    @routes.post("/api/v1/forget")
    async def forget(request: web.Request) -> web.Response:
        link = request.query.get("link", "")
        if not await daemon.forget(link, _caller(request)):
            return _error(unknown("overdue link", link, Status(daemon).overdue), 404)
        return _outcome(daemon, link not in daemon.board.forgotten, await daemon.board.flush())

    @routes.post("/api/v1/hold")
    async def hold(request: web.Request) -> web.Response:
        query = request.query
        try:
            name = await daemon.hold(
                query.getall("target", []), query.get("until"), query.get("reason", ""), _caller(request)
            )
        except InputError as error:
            return _error(error.cause, 400)
        return _outcome(daemon, name in daemon.board.state.holds, await daemon.board.flush(), hold=name)

    @routes.post("/api/v1/release")
    async def release(request: web.Request) -> web.Response:
        name = request.query.get("hold", "")
        if not await daemon.release(name, _caller(request)):
            return _error(f"there is no hold {quoted(name)}; mmcfs status lists them", 404)
        return _outcome(daemon, name not in daemon.board.state.holds, await daemon.board.flush())

    @routes.post("/api/v1/standby")
    async def standby(request: web.Request) -> web.Response:
        try:
            reply = daemon.answer_standby(StandbyNews.model_validate(dict(request.query)))
        except ValidationError:
            return _error("this route is for mmcfs standby", 400)
        return (
            web.json_response(reply)
            if reply
            else _error("its state is not stored, or its loop has stalled", 503)
        )

    for name in _MODES:
        routes.post(f"/api/v1/{name}")(set_mode)
    routes.get("/page/snapshot")(page.snapshot)
    routes.get("/page/map")(page.map)
    app = web.Application(middlewares=[gate], client_max_size=_LARGEST_BODY)
    app.add_routes(routes)
    app.on_cleanup.append(page.close)
    return app


def _text(line: str, status: int = 200) -> web.Response:
    return web.Response(text=f"{line}\n", status=status)


def _error(error: str, status: int) -> web.Response:
    return web.json_response({"error": error}, status=status)


def _outcome(daemon: Daemon, in_force: bool, stored: bool, **more: str) -> web.Response:
    if not in_force:
        return _error(_NOT_ACTED_ON, 503)
    if not stored:
        cause = daemon.board.store_error or "the disk does not answer"
        return _error(f"it is in force, but could not be stored, so a restart may undo it: {cause}", 507)
    return web.json_response(Status(daemon).as_json() | more)


def _caller(request: web.Request) -> str:
    """All callers share one token, so a name is only their own word. The address is not."""
    name, address = request.query.get("caller", "")[:_LONGEST_NAME], request.remote or "an unknown address"
    return f"{name} ({address})" if name else address


async def _discard_body(request: web.Request) -> None:
    """A request is acted on only once all of it has come. Reading also refuses a large body."""
    try:
        body = await request.read()
    except BROKEN_REQUEST:
        raise web.HTTPBadRequest(text="the body is broken; send none\n") from None
    if body and request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise web.HTTPUnsupportedMediaType(text="an encoded body is not read; send none\n")


def _authorize(request: web.Request, token: str | None) -> None:
    if token is None:
        raise web.HTTPForbidden(
            text=f"this route is off; set token_file in the config, or {TOKEN_VARIABLE}\n"
        )
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    given, wanted = (text.encode(errors="surrogateescape") for text in (offered.strip(), token))
    if scheme.lower() != "bearer" or not hmac.compare_digest(given, wanted):
        raise web.HTTPUnauthorized(
            text="a valid bearer token is needed\n", headers={"WWW-Authenticate": "Bearer"}
        )


def _plan_response(daemon: Daemon, name: str | None) -> web.Response:
    status, promises = Status(daemon), daemon.config.schedule.promise_by_name
    if name is None:
        if status.window is None:
            return _error("no window is open; ask for one with ?window=NAME", 404)
        name = status.window.name
    if name not in promises:
        return _error(unknown("window", name, promises), 404)
    if promises[name].follows:
        return _error(
            f"window {name} follows the load, and has no fixed plan; the status has its groups", 404
        )
    checked = daemon.plan_for(promises[name])
    if checked is None or checked.plan is None:
        return _error(f"window {name} has no plan yet", 503)
    return web.json_response(text=checked.plan.to_json())
