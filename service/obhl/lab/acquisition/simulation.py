"""The simulated devices of experiments that have one."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from obhl.lab.cache import ModelCache
from obhl.lab.errors import ConflictError, named_errors
from obhl.lab.lab import Lab
from obhl.lab.log import definitions, truth
from obhl.lab.settings import Limits
from obhl.simulator import Device
from obhl.store.experiments import ExperimentRow
from obhl.store.tables import now
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.service import MeasureRequest, Truth


def require_simulated(experiment: ExperimentRow) -> ExperimentRow:
    if not experiment.simulated:
        raise ConflictError(
            f"name: must be an experiment defined with a simulator; got {experiment.name!r},"
            " which has none"
        )
    return experiment


def read_request(document: object, limits: Limits) -> MeasureRequest:
    count = definitions.listed(document, "measurements")
    limits.check("max_records", "measurements", count, "measurements")
    with named_errors(document):
        return MeasureRequest.model_validate(document)


class Devices:
    """A device keeps the states that it has prepared, so a few are kept in turn."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._devices: ModelCache[Device] = ModelCache(
            lab.work.devices, lab.work.cache_idle_seconds
        )

    def truth(self, experiment: ExperimentRow, at: datetime | None) -> Truth:
        device = self._device(experiment, at)
        return Truth(truth=device.truth, truncation_error=device.truncation_error)

    def measure(
        self,
        experiment: ExperimentRow,
        measurements: Sequence[Measurement],
        seed: int | None,
        at: datetime | None,
    ) -> list[Record]:
        device, limits = self._device(experiment, at), self._lab.settings
        limits.check("max_shots", "measurements", sum(m.shots for m in measurements), "shots")
        cost = device.cost(measurements)
        limits.check("max_simulator_bits", "measurements", cost.bits, "outcome bits from shots")
        limits.check("max_simulator_seconds", "measurements", cost.seconds, "seconds of simulation")
        return device.measure(measurements, np.random.default_rng(seed))

    def _device(self, experiment: ExperimentRow, at: datetime | None) -> Device:
        key = require_simulated(experiment).id, experiment.revision
        device = self._devices.get(key)
        if device is None:
            device = truth.device(self._lab.model(*key), truth.stored(self._lab, *key) or {})
            self._devices.put(key, device, len(device.truth))
        simulator = device.model.definition.simulator
        start = (simulator and simulator.start) or experiment.created_at
        return device.after(((at or now()) - start).total_seconds())
