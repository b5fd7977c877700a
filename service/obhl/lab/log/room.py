"""Whether a definition's fit will stay within this service's limits."""

from obhl.errors import InputError
from obhl.inference.factors.needs import Need
from obhl.inference.learner.needs import needs_of
from obhl.lab.settings import Limits
from obhl.model import Model
from obhl.wording import gigabytes


def check_fit(model: Model, limits: Limits, stored: Model | None = None) -> None:
    """A `stored` model may be revised to anything that needs no more than it does."""

    def excess(need: Need) -> float:
        return max(need.bytes / limits.max_fit_bytes, need.seconds / limits.max_fit_seconds)

    needs = needs_of(model)
    need, terms = needs.total(), len(model.terms)
    if excess(need) <= 1 or (stored and excess(need) <= excess(needs_of(stored).total())):
        return
    if need.bytes / limits.max_fit_bytes == excess(need):
        limit, raised = f"{gigabytes(limits.max_fit_bytes)} (max_fit_bytes)", "max_fit_bytes"
    else:
        limit, raised = f"{limits.max_fit_seconds} s (max_fit_seconds)", "max_fit_seconds"
    fitting = [n for n in range(1, len(needs.by_probe)) if excess(needs.total(n)) <= 1]
    ways = [
        f"cut its {terms} terms to about {int(terms / excess(need))}, by dropping distant couplings"
        " or by splitting the device",
        *(f"offer at most {n} preparations times control settings" for n in fitting[-1:]),
        f"run the service with a higher {raised}",
    ]
    raise InputError(
        "hamiltonian",
        f"this service gives a fit at most {limit}; got a model that is forecast to take"
        f" {gigabytes(need.bytes)} and {need.seconds:.0f} s. To make it fit, {'; or '.join(ways)}",
    )
