"""The client for asyncio."""

import httpx

from obhl_client.core.monitoring import MonitoringSteps
from obhl_client.core.service import ServiceSteps
from obhl_client.core.steps import awaitable


class AsyncExperiment(MonitoringSteps):
    """`Experiment`, with methods to await. `measure` may be async too."""

    definition = awaitable(MonitoringSteps._definition)
    patch = awaitable(MonitoringSteps._patch)
    apply_remedy = awaitable(MonitoringSteps._apply_remedy)
    delete = awaitable(MonitoringSteps._delete)
    post = awaitable(MonitoringSteps._post)
    import_csv = awaitable(MonitoringSteps._import_csv)
    flush = awaitable(MonitoringSteps._flush)
    batches = awaitable(MonitoringSteps._batches)
    retract = awaitable(MonitoringSteps._retract)
    estimate = awaitable(MonitoringSteps._estimate)
    covariance = awaitable(MonitoringSteps._covariance)
    samples = awaitable(MonitoringSteps._samples)
    curves = awaitable(MonitoringSteps._curves)
    history = awaitable(MonitoringSteps._history)
    track = awaitable(MonitoringSteps._track)
    predict = awaitable(MonitoringSteps._predict)
    recommend = awaitable(MonitoringSteps._recommend)
    decline = awaitable(MonitoringSteps._decline)
    check_wiring = awaitable(MonitoringSteps._check_wiring)
    run = awaitable(MonitoringSteps._run)
    monitor = awaitable(MonitoringSteps._monitor)
    simulate = awaitable(MonitoringSteps._simulate)
    truth = awaitable(MonitoringSteps._truth)
    export = awaitable(MonitoringSteps._export)


_Steps = ServiceSteps[AsyncExperiment, httpx.AsyncClient]


class AsyncClient(_Steps):
    """`Client`, with methods to await."""

    _handle_type = AsyncExperiment
    _http_type = httpx.AsyncClient

    create = awaitable(_Steps._create)
    restore = awaitable(_Steps._restore)
    experiments = awaitable(_Steps._experiments)

    async def close(self) -> None:
        """Close the connections. Leaving an `async with` block does the same."""
        await self._http.aclose()

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
