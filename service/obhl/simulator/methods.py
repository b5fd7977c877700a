"""Which way each block of a probe is simulated, and what is beyond every way."""

from collections.abc import Sequence
from functools import cache, partial
from importlib.util import find_spec

from obhl.errors import InputError
from obhl.simulator.blocks import Block
from obhl.simulator.chain import Chain
from obhl.simulator.fluctuating import DrawnTrajectories, WholeStates
from obhl.simulator.frames import NotIdleError
from obhl.simulator.idle import IdleQuench
from obhl.simulator.krylov import KrylovQuench
from obhl.simulator.quench import LARGEST_MIXED, LargeQuench, OpenQuench, SmallQuench
from obhl.simulator.schedule import WAIT
from obhl.simulator.sequences import SequenceTrajectories, WholeSequence
from obhl.simulator.setups import Setup
from obhl.simulator.source import Fluctuating, Source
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
_LARGEST_FLUCTUATING_BEFORE_IDLE = 4  # the nodes multiply with every qubit that has its own draw
_IMPURE = "with dissipation, state_error or state_sd"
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


def quench_source(setup: Setup, method: str, field: str) -> Source:
    """Unless it is asked for, the idle method comes last, so that a seed keeps its records."""
    block, start = setup.block, setup.start
    if start.is_pure:
        is_beyond = block.size > LARGEST_PURE_QUENCH and not _goes_to_mps(block, method)
    else:
        is_beyond = block.size > LARGEST_EXACT
    if idle := _idle(setup, method, field, is_beyond):
        return idle
    if not start.is_pure:
        _require_exact(block, method, f"a quench {_IMPURE}", field)
    elif LARGEST_EXACT < block.size <= LARGEST_PURE_QUENCH and not _goes_to_mps(block, method):
        return KrylovQuench(block, start)
    elif chain := _chain_if_needed(block, method, field, LARGEST_PURE_QUENCH):
        from obhl.simulator.mps import ChainQuench

        return ChainQuench(chain, start.state)
    if block.size <= LARGEST_MIXED:
        return (OpenQuench if start.dissipates else SmallQuench)(block, start)
    return LargeQuench(block, start) if start.is_pure else Trajectories(block, start)


def sequence_source(setup: Setup, method: str, field: str) -> Source:
    if method == "mps":
        raise InputError(field, "needs simulator.method 'auto', 'exact' or 'idle'; got 'mps'")
    if idle := _idle(setup, method, field, setup.block.size > _largest(setup)):
        return idle
    kind = WholeSequence if _is_whole(setup, "a sequence", method, field) else SequenceTrajectories
    return kind(setup.block, setup.start, setup.operators, setup.schedule)


def fluctuating_source(setup: Setup, method: str, field: str) -> Fluctuating:
    size, what = setup.block.size, f"a quench under fluctuation/{setup.names[0]}"
    is_quicker = method == "auto" and size > _LARGEST_FLUCTUATING_BEFORE_IDLE
    if idle := _idle(setup, method, field, is_quicker or size > _largest(setup)):
        return idle
    return (WholeStates if _is_whole(setup, what, method, field) else DrawnTrajectories)(setup)


def _largest(setup: Setup) -> int:
    """With state vectors, density matrices or trajectories."""
    return LARGEST_PURE_QUENCH if setup.is_pure else LARGEST_EXACT


def _is_whole(setup: Setup, what: str, method: str, field: str) -> bool:
    """Whether its whole state is held, or else trajectories. It is refused if neither will do."""
    what = what if setup.is_pure else f"{what} {_IMPURE}"
    _require_exact(setup.block, method, what, field, _largest(setup))
    return setup.is_pure or setup.block.size <= LARGEST_MIXED


def _idle(setup: Setup, method: str, field: str, is_wanted: bool) -> IdleQuench | None:
    """None leaves the block to the other methods."""
    if method != "idle" and (method == "mps" or not is_wanted):
        return None
    try:
        return IdleQuench(setup)
    except NotIdleError as error:
        if method == "idle" and setup.schedule is WAIT:
            raise InputError("simulator.method", f"'idle' takes {error}") from None
        if method == "idle":
            raise InputError(field, f"simulator.method 'idle' takes {error}") from None
        size, largest = setup.block.size, _largest(setup)
        if size > largest and not any(s.x for own in setup.strings.values() for s in own):
            raise InputError(
                field,
                f"up to {largest} coupled qubits can be simulated, and these {size} only by the"
                f" idle method, which takes {error}",
            ) from None
        return None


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
