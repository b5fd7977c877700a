"""A probe's true physics cut into blocks, each with the method that simulates it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from obhl.errors import InputError
from obhl.model import Model
from obhl.model.expressions import Expression
from obhl.model.probe import Gate
from obhl.model.sequences import Gates, written
from obhl.pauli import Pauli
from obhl.simulator import methods
from obhl.simulator.blocks import QUBIT_RATES, Block, Start, homes, moved, split
from obhl.simulator.preparations import start_errors, true_states
from obhl.simulator.schedule import WAIT, Operators, Schedule, Stretch, by_block, counted
from obhl.simulator.setups import MovingTerm, Setup
from obhl.simulator.source import Fluctuating, Source
from obhl.simulator.truth import Truth
from obhl_client.schemas.simulator import Simulator


@dataclass(frozen=True, eq=False)
class System:
    """One probe's blocks by number: the `sources` that are the same in every shot, and the rest.

    `home` gives each qubit's block and its place there. `entries` counts terms, steps and gates.
    """

    sources: Mapping[int, Source]
    fluctuating: Mapping[int, Fluctuating]
    home: Mapping[int, tuple[int, int]]
    entries: int

    def parts(self, qubits: Sequence[int]) -> Iterator[tuple[int, list[int], tuple[int, ...]]]:
        """Each block that is read, with its qubits' columns in a record and places in the block."""
        columns = defaultdict(list)
        for column, q in enumerate(qubits):
            columns[self.home[q][0]].append(column)
        for b, own in columns.items():
            yield b, own, tuple(self.home[qubits[column]][1] for column in own)


class Systems:
    """It builds them. What no method can simulate is refused then."""

    def __init__(self, model: Model, simulator: Simulator, truth: Truth) -> None:
        self._model, self._truth, self._method = model, truth, simulator.method
        self.true_states = true_states(model, simulator)
        self._errors = {
            name: start_errors(model, simulator.seed, name, sd)
            for name, sd in truth.state_sds.items()
            if sd
        }

    def check(self) -> None:
        """What passes with every control on always will, unless it has a sequence."""
        operators = self._truth.operators
        every_term = {term: c for terms in operators.values() for term, c in terms.items()}
        amplitudes = dict.fromkeys(self._model.definition.controls, 1.0)
        for preparation in self._model.definition.preparations:
            self._constant(preparation, every_term, amplitudes)

    def constant(self, name: str, controls: Sequence[tuple[str, float]]) -> System:
        """For a record without a sequence."""
        return self._constant(name, self._truth.hamiltonian(controls), dict(controls))

    def following(self, name: str, schedule: Schedule, field: str) -> System:
        """Blocks are joined by whatever acts at any moment of the sequence."""
        stretches = (move for move, _ in counted(schedule.moves(0)) if isinstance(move, Stretch))
        acting = sorted({"", *(ramp[0] for stretch in stretches for ramp in stretch.ramps)})
        operators = {owner: self._truth.radians(owner) for owner in acting}
        moving = [term for term in self._truth.moving_terms if term.owner in operators]
        return self._quench(name, operators, moving, schedule, field)

    def _constant(
        self, name: str, terms: Mapping[Pauli, float], controls: Mapping[str, float]
    ) -> System:
        true, field = self.true_states[name], f"simulator.preparations.{name}"
        moving = [
            MovingTerm("", {s: amplitude * w for s, w in term.strings.items()}, term.shift)
            for term in self._truth.moving_terms
            if (amplitude := controls.get(term.owner) if term.owner else 1.0)
        ]
        if true.state is not None:
            return self._quench(name, {"": terms}, moving, WAIT, field)
        if moving:
            raise InputError(
                f"preparations.{name}",
                "a steady state cannot be simulated under terms that fluctuate; got"
                f" fluctuation/{moving[0].shift.names[0]}",
            )
        blocks, method = split(self._model.size, terms, ()), self._method
        if true.temperature is not None:
            temperature = true.temperature * self._model.angular
            sources = [methods.thermal_source(b, temperature, method, field) for b in blocks]
        else:
            sources = methods.eigenstate_sources(blocks, true.eigenstate or 0, method, field)
        return System(dict(enumerate(sources)), {}, homes(blocks), len(terms))

    def _quench(
        self,
        name: str,
        operators: Operators,
        moving: Sequence[MovingTerm],
        schedule: Schedule,
        field: str,
    ) -> System:
        start, gates = self._start(name)
        terms = {term: c for own in operators.values() for term, c in own.items()}
        listed = [step for _, step, _ in written(schedule.steps)]
        ties: list[Sequence[int]] = [jump.qubits for jump in start.jumps.values()]
        ties += [g.positions for step in listed if isinstance(step, Gates) for g in step.gates]
        ties += [string.support for term in moving for string in term.strings]
        blocks = split(self._model.size, terms, gates, ties)
        home, sources, fluctuating = homes(blocks), {}, {}
        place, moving_in = {q: i for q, (_, i) in home.items()}, defaultdict(list)
        for term in moving:
            strings = {moved(string, place): weight for string, weight in term.strings.items()}
            b, _ = home[next(iter(term.strings)).support[0]]
            moving_in[b].append(term._replace(strings=strings))
        for b, (block, own) in enumerate(zip(blocks, by_block(operators, blocks), strict=True)):
            side = start.on(block.qubits)
            noise = self._truth.fluctuations, moving_in[b], self._moving_rates(block, side)
            setup = Setup(block, side, own, schedule, *noise)
            if setup.names:
                fluctuating[b] = methods.fluctuating_source(setup, self._method, field)
            elif schedule is WAIT:
                sources[b] = methods.quench_source(setup, self._method, field)
            else:
                sources[b] = methods.sequence_source(setup, self._method, field)
        return System(sources, fluctuating, home, len(terms) + len(listed) + len(ties))

    def _start(self, name: str) -> tuple[Start, list[Gate]]:
        truth, gates = self._truth, list(self._model.gates[name])
        flips = truth.flips[name]
        if name in self._errors:
            more, rotations = self._errors[name]
            flips, gates = flips + more - 2 * flips * more, gates + rotations
        jumps = {
            own: jump
            for own, jump in truth.jumps.items()
            if jump.rate or ("jump", own) in truth.moving_rates
        }
        return Start(self.true_states[name].state or "", flips, **truth.rates, jumps=jumps), gates

    def _moving_rates(self, block: Block, start: Start) -> dict[int, Expression]:
        keys: list[tuple[str, int | str]] = [(r, q) for r in QUBIT_RATES for q in block.qubits]
        keys += [("jump", name) for name in start.jumps]
        moving = self._truth.moving_rates
        return {row: moving[key] for row, key in enumerate(keys) if key in moving}
