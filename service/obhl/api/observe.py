"""Request ids, structured logs and metrics."""

import json
import logging
import time
import uuid
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from obhl.api.problems import problem
from obhl.lab import Lab
from obhl.lab.log import experiments
from obhl.store import UnavailableError

log = logging.getLogger(__name__)

_LOGGED = ("request_id", "method", "path", "status", "milliseconds", "experiment")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{field: getattr(record, field) for field in _LOGGED if hasattr(record, field)},
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("obhl").setLevel(level.upper())
    logging.captureWarnings(True)


class Observer:
    """Gives each request an id, logs and counts it, and answers for whatever nothing else caught.

    Headers and query strings are never logged, as either may hold a token.
    """

    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app = app
        labels = ("method", "route")
        self._requests = Counter(
            "obhl_requests", "Requests answered.", (*labels, "status"), registry=registry
        )
        self._seconds = Histogram(
            "obhl_request_seconds", "Time to answer.", labels, registry=registry
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request_id = scope.setdefault("state", {})["request_id"] = uuid.uuid4().hex[:16]
        added = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
        start, status = time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, message["headers"] = message["status"], [*message["headers"], *added]
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except Exception:
            log.exception("request failed", extra={"request_id": request_id})
            if status:
                raise
            detail = "The service failed. Its log has the cause, under this request_id."
            await problem(scope, 500, detail)(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - start)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)
        details = {
            "request_id": scope["state"]["request_id"],
            "method": method,
            "path": scope["path"][:300],
            "status": status,
            "milliseconds": round(seconds * 1000, 1),
        }
        is_poll = method in ("GET", "HEAD") and status < 400
        log.log(logging.DEBUG if is_poll else logging.INFO, "request", extra=details)


class LabCollector(Collector):
    """Read from the database, so every replica reports the same."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab

    def collect(self) -> Iterator[Metric]:
        try:
            summaries = experiments.overview(self._lab).experiments
            goals = experiments.goals(self._lab)
        except UnavailableError:
            summaries, goals = None, {}
        up = summaries is not None
        yield GaugeMetricFamily("obhl_database_up", "Whether the database answers.", up)
        gauges = [
            GaugeMetricFamily(f"obhl_{name}", meaning, labels=["experiment"])
            for name, meaning in (
                ("batches", "Batches in the estimate."),
                ("shots", "Shots in the estimate."),
                ("pending_batches", "Batches that wait for an update."),
                ("update_failed", "Whether the last update failed."),
            )
        ]
        for one in summaries or ():
            values = one.batches, one.shots, one.pending, "update_failed" in one.warnings
            for gauge, value in zip(gauges, values, strict=True):
                gauge.add_metric([one.name], value)
        yield from gauges
        yield from _of_goals(goals)


def _of_goals(goals: Mapping[str, Mapping[str, Any]]) -> Iterator[Metric]:
    """An estimate that an earlier release stored has none, until its next update."""
    means, sds = (
        GaugeMetricFamily(f"obhl_parameter_{name}", meaning, labels=["experiment", "parameter"])
        for name, meaning in (("mean", "A goal's parameter."), ("sd", "Its error bar."))
    )
    as_of, until = (
        GaugeMetricFamily(f"obhl_{name}_timestamp_seconds", meaning, labels=["experiment"])
        for name, meaning in (
            ("estimate", "Under drift, when the parameters had these values."),
            ("goal_valid_until", "When drift will have undone a goal that is met."),
        )
    )
    for experiment, own in goals.items():
        for parameter, (mean, sd) in own.get("goal", {}).items():
            means.add_metric([experiment, parameter], mean)
            sds.add_metric([experiment, parameter], sd)
        for gauge, when in ((as_of, own.get("as_of")), (until, own["progress"].get("valid_until"))):
            if when:
                gauge.add_metric([experiment], datetime.fromisoformat(when).timestamp())
    yield from (means, sds, as_of, until)


def registry_for(lab: Lab) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(LabCollector(lab))
    return registry
