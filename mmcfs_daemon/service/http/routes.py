"""The HTTP routes."""

import hmac

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from mmcfs_daemon.config.token import TOKEN_VARIABLE
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.state import Mode
from mmcfs_daemon.errors import unknown
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.metrics import metrics_registry
from mmcfs_daemon.service.http.status import Status

_LARGEST_BODY = 4096
_MODES = {"pause": Mode.PAUSED, "resume": Mode.RUNNING, "wake-all": Mode.WAKE_ALL}


def application(daemon: Daemon) -> web.Application:
    routes = web.RouteTableDef()
    registry = metrics_registry(daemon)

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method == "POST" and request.match_info.http_exception is None:
            _authorize(request, daemon.token)
            await request.read()  # Refuses a large body.
        return await handler(request)

    @routes.get("/")
    async def index(_: web.Request) -> web.Response:
        listed = (f"{route.method} {route.path}\n" for route in routes if isinstance(route, web.RouteDef))
        return web.Response(text="".join(listed))

    @routes.get("/metrics")
    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    @routes.get("/-/healthy")
    async def healthy(_: web.Request) -> web.Response:
        return _text("healthy") if daemon.healthy else _text("the control loop is overdue", 503)

    @routes.get("/-/ready")
    async def ready(_: web.Request) -> web.Response:
        return _text("ready") if daemon.ready else _text(daemon.reason, 503)

    @routes.post("/-/reload")
    async def reload(_: web.Request) -> web.Response:
        error = await daemon.reloader.reload()
        return _text("reloaded") if error is None else _text(error, 500)

    @routes.get("/api/v1/status")
    async def status(_: web.Request) -> web.Response:
        return web.json_response(Status(daemon).as_json())

    @routes.get("/api/v1/plan")
    async def plan(request: web.Request) -> web.Response:
        return _plan_response(daemon, request.query.get("window"))

    @routes.get("/api/v1/desired")
    async def desired(_: web.Request) -> web.Response:
        return web.json_response(daemon.board.desired())

    async def set_mode(request: web.Request) -> web.Response:
        if not await daemon.set_mode(_MODES[request.path.rpartition("/")[2]]):
            return _error("it is in force, but could not be stored and will not survive a restart", 507)
        return web.json_response(Status(daemon).as_json())

    @routes.post("/api/v1/forget")
    async def forget(request: web.Request) -> web.Response:
        link = request.query.get("link", "")
        if not await daemon.forget(link):
            return _error(unknown("overdue link", link, Status(daemon).overdue), 404)
        return web.json_response(Status(daemon).as_json())

    for name in _MODES:
        routes.post(f"/api/v1/{name}")(set_mode)
    app = web.Application(middlewares=[gate], client_max_size=_LARGEST_BODY)
    app.add_routes(routes)
    return app


def _text(line: str, status: int = 200) -> web.Response:
    return web.Response(text=f"{line}\n", status=status)


def _error(error: str, status: int) -> web.Response:
    return web.json_response({"error": error}, status=status)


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
    status, alphas = Status(daemon), daemon.config.schedule.alpha_by_name
    if name is None:
        if status.window is None:
            return _error("no window is open; ask for one with ?window=NAME", 404)
        name = status.window.name
    if name not in alphas:
        return _error(unknown("window", name, alphas), 404)
    job = daemon.plans.finished.get(PlanKey(alphas[name], status.state.down))
    if job is None or job.plan is None:
        return _error(f"window {name} has no plan yet", 503)
    return web.json_response(text=job.plan.to_json())
