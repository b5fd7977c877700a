"""The blocking client."""

import httpx

from obhl_client.core.monitoring import MonitoringSteps
from obhl_client.core.service import ServiceSteps
from obhl_client.core.steps import blocking


class Experiment(MonitoringSteps):
    """One experiment on a service. `Client.create` and `Client.experiment` give one."""

    definition = blocking(MonitoringSteps._definition)
    patch = blocking(MonitoringSteps._patch)
    apply_remedy = blocking(MonitoringSteps._apply_remedy)
    delete = blocking(MonitoringSteps._delete)
    post = blocking(MonitoringSteps._post)
    import_csv = blocking(MonitoringSteps._import_csv)
    flush = blocking(MonitoringSteps._flush)
    batches = blocking(MonitoringSteps._batches)
    retract = blocking(MonitoringSteps._retract)
    estimate = blocking(MonitoringSteps._estimate)
    covariance = blocking(MonitoringSteps._covariance)
    samples = blocking(MonitoringSteps._samples)
    curves = blocking(MonitoringSteps._curves)
    history = blocking(MonitoringSteps._history)
    track = blocking(MonitoringSteps._track)
    predict = blocking(MonitoringSteps._predict)
    recommend = blocking(MonitoringSteps._recommend)
    decline = blocking(MonitoringSteps._decline)
    check_wiring = blocking(MonitoringSteps._check_wiring)
    run = blocking(MonitoringSteps._run)
    monitor = blocking(MonitoringSteps._monitor)
    simulate = blocking(MonitoringSteps._simulate)
    truth = blocking(MonitoringSteps._truth)
    export = blocking(MonitoringSteps._export)


_Steps = ServiceSteps[Experiment, httpx.Client]


class Client(_Steps):
    """A connection to an OBHL service."""

    _handle_type = Experiment
    _http_type = httpx.Client

    create = blocking(_Steps._create)
    restore = blocking(_Steps._restore)
    experiments = blocking(_Steps._experiments)

    def close(self) -> None:
        """Close the connections. Leaving a `with` block does the same."""
        self._http.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
