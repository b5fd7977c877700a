"""From a misfit, through its remedy, to predictions of what was never measured."""

import asyncio
import math

import numpy as np
import pytest

from obhl_client import AsyncClient, InvalidRequestError
from obhl_client.schemas.estimate import EstimateWarning
from obhl_client.schemas.predictions import Observable
from tests.support.client_service import new_definition
from tests.support.noise import RAMSEY, SPREAD, ramsey_records

ENTRY = {"preparation": "plus", "time": 3.0, "observable": "X7"}


def test_a_remedy_cures_the_misfit_and_the_predictions(client):
    experiment = client.create(new_definition(**RAMSEY))
    experiment.post(ramsey_records())
    [warning] = [w for w in experiment.predict(ENTRY).warnings if w.code == "model_misfit"]
    assert experiment.apply_remedy(warning).fluctuations["Z7"].shape == "gaussian"

    times = np.array([1.5, 3.0, 4.5])
    found = experiment.predict(ENTRY | {"time": time} for time in times)
    means = np.exp(-2 * (SPREAD * times) ** 2) * np.cos(2 * times)
    assert (abs(found.means - means) < 3 * np.array(found.sds)).all()
    assert max(found.sds) < 0.02
    assert not found.warnings
    assert "Probe plus, then echo: 24,000 shots" in str(experiment.estimate())


def test_mistakes_are_named(client):
    experiment = client.create(new_definition(**RAMSEY))
    with pytest.raises(InvalidRequestError, match=r"must have a `patch`; got 'drift'.*It moved"):
        experiment.apply_remedy(EstimateWarning(code="drift", message="It moved."))
    with pytest.raises(InvalidRequestError, match="one of an estimate's `warnings`"):
        experiment.apply_remedy("model_misfit")
    with pytest.raises(InvalidRequestError, match=r"observables\[1\]\.observable"):
        experiment.predict([ENTRY, ENTRY | {"observable": "X0"}])


def test_the_async_client_does_both(url):
    async def main():
        async with AsyncClient(url) as client:
            experiment = await client.create(new_definition(**RAMSEY))
            patch = {"dissipation": {"dephasing": 0.1}, "readout": {"7": {"p1_given_0": 0.1}}}
            await experiment.apply_remedy(EstimateWarning(code="any", message="", patch=patch))
            return await experiment.predict(Observable(**ENTRY, sequence="echo"), with_readout=True)

    assert asyncio.run(main()).means == pytest.approx([0.9 * math.exp(-0.3) - 0.1], abs=1e-6)
