"""The HTTP routes."""

import hmac

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from mmcfs_daemon.config.token import TOKEN_VARIABLE
from mmcfs_daemon.errors import unknown
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.metrics import metrics_registry


def application(daemon: Daemon) -> web.Application:
    routes = web.RouteTableDef()
    registry = metrics_registry(daemon.status)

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
        return _text("ready") if daemon.ready else _text(daemon.status().reason, 503)

    @routes.post("/-/reload")
    async def reload(request: web.Request) -> web.Response:
        _authorize(request, daemon.token)
        error = await daemon.reload()
        return _text("reloaded") if error is None else _text(error, 500)

    @routes.get("/api/v1/status")
    async def status(_: web.Request) -> web.Response:
        return web.json_response(daemon.status().as_json())

    @routes.get("/api/v1/plan")
    async def plan(request: web.Request) -> web.Response:
        return _plan_response(daemon, request.query.get("window"))

    app = web.Application()
    app.add_routes(routes)
    return app


def _text(line: str, status: int = 200) -> web.Response:
    return web.Response(text=f"{line}\n", status=status)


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
    status = daemon.status()
    schedule = status.config.schedule
    windows = {window.name: window for window in schedule.windows}
    window = schedule.window_at(status.now) if name is None else windows.get(name)
    if window is None:
        error = (
            "no window is open; ask for one with ?window=NAME"
            if name is None
            else unknown("window", name, windows)
        )
        return web.json_response({"error": error}, status=404)
    if window.alpha not in status.plans:
        return web.json_response({"error": f"window {window.name} has no plan yet"}, status=503)
    return web.json_response(text=status.plans[window.alpha].to_json())
