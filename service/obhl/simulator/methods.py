"""Which way each block of a probe is simulated, and what is beyond every way."""

from collections.abc import Sequence
from functools import cache, partial
from importlib.util import find_spec

from obhl.errors import InputError
from obhl.simulator.blocks import Block, Start
from obhl.simulator.chain import Chain
from obhl.simulator.idle import IdleQuench, is_idle
from obhl.simulator.krylov import KrylovQuench
from obhl.simulator.quench import LARGEST_MIXED, LargeQuench, OpenQuench, SmallQuench
from obhl.simulator.schedule import Operators, Schedule
from obhl.simulator.sequences import SequenceTrajectories, WholeSequence
from obhl.simulator.source import Source
from obhl.simulator.steady import (
    LARGEST_DIAGONALISED,
    MOST_LANCZOS_LEVELS,
    Eigenstate,
    share_excitation,
)
from obhl.simulator.thermal import LargeThermal, SmallThermal
from obhl.simulator.trajectories import Trajectories

LARGEST_EXACT = 14
LARGEST_PURE_QUENCH = 16
_SHORTEST_CHAIN = 3  # DMRG sweeps need this many


def eigenstate_sources(
    blocks: Sequence[Block], index: int, method: str, field: str
) -> list[Source]:
    if index >= 2**LARGEST_DIAGONALISED:
        raise InputError(field, f"eigenstate must be below {2**LARGEST_DIAGONALISED}; got {index}")
    if method == "idle":
        raise InputError("simulator.method", "'idle' takes only quenches; got an eigenstate")
    levels = cache(partial(share_excitation, blocks, index))

    def source(b: int, block: Block) -> Source:
        if index >= MOST_LANCZOS_LEVELS:
            _require_exact(block, method, f"eigenstate {index}", field, LARGEST_DIAGONALISED)
        elif index:
            _require_exact(block, method, f"an excited state (eigenstate {index})", field)
        elif chain := _chain_if_needed(block, method, field, LARGEST_EXACT):
            from obhl.simulator.mps import ChainGround

            return ChainGround(chain)
        return Eigenstate(block, index, lambda: levels().get(b, 0))

    return [source(b, block) for b, block in enumerate(blocks)]


def thermal_source(block: Block, temperature: float, method: str, field: str) -> Source:
    _require_exact(block, method, "a thermal state", field)
    small = block.size <= LARGEST_DIAGONALISED
    return (SmallThermal if small else LargeThermal)(block, temperature)


def quench_source(block: Block, start: Start, method: str, field: str) -> Source:
    """Unless it is asked for, the idle method comes last, so that a seed keeps its records."""
    if method == "idle" or (is_idle(block) and _beyond_other_methods(block, start, method)):
        if not is_idle(block):
            raise InputError(
                "simulator.method",
                "'idle' takes only terms of Z alone and gates on single qubits; got a term with X"
                " or Y, in the Hamiltonian or a control, a gate on two qubits, or a rotation that"
                " is no whole number of quarter turns",
            )
        if start.jumps or start.excitation.any():
            raise InputError("simulator.method", "'idle' takes no excitation and no jumps")
        return IdleQuench(block, start)
    if not start.is_pure:
        _require_exact(block, method, "a quench with dissipation or state_error", field)
    elif LARGEST_EXACT < block.size <= LARGEST_PURE_QUENCH and not _goes_to_mps(block, method):
        return KrylovQuench(block, start)
    elif chain := _chain_if_needed(block, method, field, LARGEST_PURE_QUENCH):
        from obhl.simulator.mps import ChainQuench

        return ChainQuench(chain, start.state)
    if block.size <= LARGEST_MIXED:
        return (OpenQuench if start.dissipates else SmallQuench)(block, start)
    return LargeQuench(block, start) if start.is_pure else Trajectories(block, start)


def sequence_source(
    block: Block, start: Start, operators: Operators, schedule: Schedule, method: str, field: str
) -> Source:
    """Neither matrix product states nor the idle method take a sequence."""
    what = "a sequence" if start.is_pure else "a sequence with dissipation or state_error"
    if method not in ("auto", "exact"):
        raise InputError(field, f"needs simulator.method 'auto' or 'exact'; got {method!r}")
    largest = LARGEST_PURE_QUENCH if start.is_pure else LARGEST_EXACT
    _require_exact(block, method, what, field, largest)
    is_whole = start.is_pure or block.size <= LARGEST_MIXED
    return (WholeSequence if is_whole else SequenceTrajectories)(block, start, operators, schedule)


def _beyond_other_methods(block: Block, start: Start, method: str) -> bool:
    if start.is_pure:
        return block.size > LARGEST_PURE_QUENCH and not _goes_to_mps(block, method)
    return block.size > LARGEST_EXACT and method != "mps"


def _goes_to_mps(block: Block, method: str) -> bool:
    """For a pure state of more than `LARGEST_EXACT` qubits."""
    return method == "mps" or (method == "auto" and Chain.of(block) is not None)


def _require_exact(
    block: Block, method: str, what: str, field: str, largest: int = LARGEST_EXACT
) -> None:
    if method not in ("auto", "exact"):
        raise InputError(
            "simulator.method", f"must be 'auto' or 'exact' for {what}; got {method!r}"
        )
    if block.size > largest:
        raise InputError(
            field, f"{what} can be simulated on up to {largest} coupled qubits; got {block.size}"
        )


def _chain_if_needed(block: Block, method: str, field: str, largest: int) -> Chain | None:
    """None if the block is small enough to be exact. A refusal names the `largest` that can be."""
    if block.size < (_SHORTEST_CHAIN if method == "mps" else LARGEST_EXACT + 1):
        return None
    if method == "exact":
        raise InputError(
            "simulator.method",
            f"'exact' takes up to {largest} coupled qubits; got {block.size}",
        )
    if (chain := Chain.of(block)) is None:
        raise InputError(
            field,
            f"past {largest} coupled qubits, or with method 'mps', terms and gates may join"
            f" only neighbours on a chain; got {block.size} qubits that are coupled otherwise",
        )
    if find_spec("tenpy") is None:
        raise InputError(
            "simulator",
            f"a chain of {block.size} qubits needs TeNPy, which is missing:"
            " pip install 'obhl[mps]'",
        )
    return chain
