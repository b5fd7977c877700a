"""The client for asyncio."""

import httpx

from obhl_client.core.acquisition import AcquisitionSteps
from obhl_client.core.service import ServiceSteps
from obhl_client.core.steps import awaitable


class AsyncExperiment(AcquisitionSteps):
    """`Experiment`, with methods to await. `measure` may be async too."""

    definition = awaitable(AcquisitionSteps._definition)
    patch = awaitable(AcquisitionSteps._patch)
    apply_remedy = awaitable(AcquisitionSteps._apply_remedy)
    delete = awaitable(AcquisitionSteps._delete)
    post = awaitable(AcquisitionSteps._post)
    import_csv = awaitable(AcquisitionSteps._import_csv)
    flush = awaitable(AcquisitionSteps._flush)
    batches = awaitable(AcquisitionSteps._batches)
    retract = awaitable(AcquisitionSteps._retract)
    estimate = awaitable(AcquisitionSteps._estimate)
    covariance = awaitable(AcquisitionSteps._covariance)
    samples = awaitable(AcquisitionSteps._samples)
    history = awaitable(AcquisitionSteps._history)
    predict = awaitable(AcquisitionSteps._predict)
    recommend = awaitable(AcquisitionSteps._recommend)
    decline = awaitable(AcquisitionSteps._decline)
    check_wiring = awaitable(AcquisitionSteps._check_wiring)
    run = awaitable(AcquisitionSteps._run)
    simulate = awaitable(AcquisitionSteps._simulate)
    truth = awaitable(AcquisitionSteps._truth)
    export = awaitable(AcquisitionSteps._export)


_Steps = ServiceSteps[AsyncExperiment, httpx.AsyncClient]


class AsyncClient(_Steps):
    """`Client`, with methods to await."""

    _handle_type = AsyncExperiment
    _http_type = httpx.AsyncClient

    create = awaitable(_Steps._create)
    restore = awaitable(_Steps._restore)
    experiments = awaitable(_Steps._experiments)

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
