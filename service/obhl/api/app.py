"""The application, put together."""

import logging
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from anyio.to_thread import run_sync
from fastapi import APIRouter, Depends, FastAPI, params
from fastapi.routing import APIRoute
from starlette.middleware.cors import CORSMiddleware

from obhl import dashboard
from obhl.api import observe, openapi, problems, routes
from obhl.api.access import BrowserGuard, authenticate, authorize
from obhl.api.context import Context
from obhl.api.prefix import RootPath
from obhl.api.settings import Settings, entries
from obhl.lab import Lab, LabSettings, WorkLimits
from obhl.lab.calculation.background import Background
from obhl.lab.calculation.jobs import Host
from obhl.lab.calculation.pool import Pool
from obhl.lab.calculation.process import Recipe
from obhl.lab.calculation.threads import ThreadHost
from obhl.store import schema

log = logging.getLogger(__name__)


def create_app(settings: Settings, *, separate_process: bool = False) -> FastAPI:
    """Prepare the database and return an ASGI app, whose lifespan runs the calculators.

    `separate_process` gives them a pool of their own, which needs a guarded `__main__`. Only there
    can work be stopped when it overruns its limits.
    """
    lab = Lab(settings, WorkLimits())
    (schema.upgrade if settings.migrate else schema.require_current)(lab.database)
    durable = lab.database.is_durable()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        if not durable:  # said only now that the log has its format
            log.warning("PostgreSQL has fsync off, so a power cut can lose acknowledged batches")
        woken = threading.Event()
        host = _host(settings, lab, woken.set, separate_process)
        background = Background(lab, host, woken)
        lab.wake, app.state.context = woken.set, Context(lab, host)
        try:
            yield
        finally:
            await run_sync(background.stop)
            await run_sync(host.close)
            lab.database.close()

    app = FastAPI(
        title="OBHL",
        summary="Stream Pauli counts in, get calibrated couplings out.",
        description="The examples build on each other: run them from the top down.",
        version=version("obhl"),
        lifespan=lifespan,
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.settings, app.state.lab = settings, lab
    app.state.registry = observe.registry_for(lab)
    problems.install(app)
    for router in routes.GUARDED:
        _include(app, router, Depends(authorize))
    for router in routes.QUESTIONS:
        _include(app, router, Depends(authenticate))
    _include(app, routes.HEALTH)
    _include(app, openapi.page)
    app.include_router(dashboard.router)
    _add_middleware(app, settings)
    return app


def _include(app: FastAPI, router: APIRouter, *guards: params.Depends) -> None:
    """HTTP wants HEAD wherever there is GET, and FastAPI does not add it."""
    app.include_router(router, dependencies=guards, responses=openapi.PROBLEMS)
    for route in router.routes:
        if isinstance(route, APIRoute) and route.methods == {"GET"}:
            app.head(route.path, dependencies=guards, include_in_schema=False)(route.endpoint)


def _host(settings: Settings, lab: Lab, wake: Callable[[], None], separate_process: bool) -> Host:
    if not separate_process:
        return ThreadHost(settings, lab.work, wake)
    without_secrets = LabSettings(**dict(settings))
    prepare = partial(observe.log_as_json, settings.log_level)
    return Pool(lab, Recipe(without_secrets, lab.work, settings.blas_threads, prepare), wake)


def _add_middleware(app: FastAPI, settings: Settings) -> None:
    """Innermost first."""
    if root_path := settings.root_path.rstrip("/"):
        app.add_middleware(RootPath, root_path=root_path)
    if origins := entries(settings.cors_origins):
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["ETag", "Location", "Retry-After", "X-Request-ID"],
        )
    if settings.token is None:
        app.add_middleware(BrowserGuard, settings=settings)
    app.add_middleware(observe.Observer, registry=app.state.registry)
