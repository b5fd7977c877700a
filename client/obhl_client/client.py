"""The blocking client."""

import httpx

from obhl_client.core.acquisition import AcquisitionSteps
from obhl_client.core.service import ServiceSteps
from obhl_client.core.steps import blocking


class Experiment(AcquisitionSteps):
    """One experiment on a service. `Client.create` and `Client.experiment` give one."""

    definition = blocking(AcquisitionSteps._definition)
    patch = blocking(AcquisitionSteps._patch)
    apply_remedy = blocking(AcquisitionSteps._apply_remedy)
    delete = blocking(AcquisitionSteps._delete)
    post = blocking(AcquisitionSteps._post)
    import_csv = blocking(AcquisitionSteps._import_csv)
    flush = blocking(AcquisitionSteps._flush)
    batches = blocking(AcquisitionSteps._batches)
    retract = blocking(AcquisitionSteps._retract)
    estimate = blocking(AcquisitionSteps._estimate)
    covariance = blocking(AcquisitionSteps._covariance)
    samples = blocking(AcquisitionSteps._samples)
    history = blocking(AcquisitionSteps._history)
    predict = blocking(AcquisitionSteps._predict)
    recommend = blocking(AcquisitionSteps._recommend)
    decline = blocking(AcquisitionSteps._decline)
    check_wiring = blocking(AcquisitionSteps._check_wiring)
    run = blocking(AcquisitionSteps._run)
    simulate = blocking(AcquisitionSteps._simulate)
    truth = blocking(AcquisitionSteps._truth)
    export = blocking(AcquisitionSteps._export)


_Steps = ServiceSteps[Experiment, httpx.Client]


class Client(_Steps):
    """A connection to an OBHL service."""

    _handle_type = Experiment
    _http_type = httpx.Client

    create = blocking(_Steps._create)
    restore = blocking(_Steps._restore)
    experiments = blocking(_Steps._experiments)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
