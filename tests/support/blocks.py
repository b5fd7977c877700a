"""Long chains that are cheap to simulate."""

from obhl.inference import Learner


def cut_into_blocks(scenario):
    """Every sixth bond is truly 0."""
    model = Learner(scenario.definition).model
    cut = [p for p in model.parameters if len(p.qubits) == 2 and p.qubits[1] % 6 == 0]
    definition = scenario.definition
    for parameter in cut:
        operator = definition["controls"].get(parameter.owner, definition["hamiltonian"])
        operator.setdefault("terms", {})[parameter.name.rpartition("/")[2]] = 0.0
    truth = dict.fromkeys((parameter.name for parameter in cut), 0.0)
    return scenario.changed(simulator=definition["simulator"] | {"truth": truth})
