"""Which way each block of a probe is simulated, and what is beyond every way."""

from collections.abc import Sequence
from functools import cache, partial
from importlib.util import find_spec

from obhl.errors import InputError
from obhl.simulator.blocks import Block, Start
from obhl.simulator.chain import Chain
from obhl.simulator.quench import LARGEST_MIXED, LargeQuench, OpenQuench, SmallQuench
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
_SHORTEST_CHAIN = 3  # DMRG sweeps need this many


def eigenstate_sources(
    blocks: Sequence[Block], index: int, method: str, field: str
) -> list[Source]:
    if index >= 2**LARGEST_DIAGONALISED:
        raise InputError(field, f"eigenstate must be below {2**LARGEST_DIAGONALISED}; got {index}")
    levels = cache(partial(share_excitation, blocks, index))

    def source(b: int, block: Block) -> Source:
        if index >= MOST_LANCZOS_LEVELS:
            _require_exact(block, method, f"eigenstate {index}", field, LARGEST_DIAGONALISED)
        elif index:
            _require_exact(block, method, f"an excited state (eigenstate {index})", field)
        elif chain := _chain_if_needed(block, method, field):
            from obhl.simulator.mps import ChainGround

            return ChainGround(chain)
        return Eigenstate(block, index, lambda: levels().get(b, 0))

    return [source(b, block) for b, block in enumerate(blocks)]


def thermal_source(block: Block, temperature: float, method: str, field: str) -> Source:
    _require_exact(block, method, "a thermal state", field)
    small = block.size <= LARGEST_DIAGONALISED
    return (SmallThermal if small else LargeThermal)(block, temperature)


def quench_source(block: Block, start: Start, method: str, field: str) -> Source:
    if not start.is_pure:
        _require_exact(block, method, "a quench with dissipation or state_error", field)
    elif chain := _chain_if_needed(block, method, field):
        from obhl.simulator.mps import ChainQuench

        return ChainQuench(chain, start.state)
    if block.size <= LARGEST_MIXED:
        return (OpenQuench if start.dissipates else SmallQuench)(block, start)
    return LargeQuench(block, start) if start.is_pure else Trajectories(block, start)


def _require_exact(
    block: Block, method: str, what: str, field: str, largest: int = LARGEST_EXACT
) -> None:
    if method == "mps":
        raise InputError("simulator.method", f"must be 'auto' or 'exact' for {what}; got 'mps'")
    if block.size > largest:
        raise InputError(
            field, f"{what} can be simulated on up to {largest} coupled qubits; got {block.size}"
        )


def _chain_if_needed(block: Block, method: str, field: str) -> Chain | None:
    """None if the block is to be simulated exactly."""
    if block.size < (_SHORTEST_CHAIN if method == "mps" else LARGEST_EXACT + 1):
        return None
    if method == "exact":
        raise InputError(
            "simulator.method",
            f"'exact' takes up to {LARGEST_EXACT} coupled qubits; got {block.size}",
        )
    if (chain := Chain.of(block)) is None:
        raise InputError(
            field,
            f"past {LARGEST_EXACT} coupled qubits, or with method 'mps', terms and gates may join"
            f" only neighbours on a chain; got {block.size} qubits that are coupled otherwise",
        )
    if find_spec("tenpy") is None:
        raise InputError(
            "simulator",
            f"a chain of {block.size} qubits needs TeNPy, which is missing:"
            " pip install 'obhl[mps]'",
        )
    return chain
