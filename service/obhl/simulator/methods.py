"""Which way each block of a probe is simulated, and what is beyond every way."""

from collections.abc import Sequence
from functools import cache, partial

from obhl.errors import InputError
from obhl.simulator.blocks import Block, Start
from obhl.simulator.quench import LARGEST_MIXED, LargeQuench, OpenQuench, SmallQuench
from obhl.simulator.source import Source
from obhl.simulator.steady import (
    LARGEST_DIAGONALISED,
    MOST_LANCZOS_LEVELS,
    Eigenstate,
    Thermal,
    share_excitation,
)
from obhl.simulator.trajectories import Trajectories

LARGEST_EXACT = 14


def eigenstate_sources(
    blocks: Sequence[Block], index: int, method: str, field: str
) -> list[Source]:
    if index >= 2**LARGEST_DIAGONALISED:
        raise InputError(field, f"eigenstate must be below {2**LARGEST_DIAGONALISED}; got {index}")
    levels = cache(partial(share_excitation, blocks, index))

    def level(b: int) -> int:
        return levels().get(b, 0)

    def source(b: int, block: Block) -> Source:
        if index >= MOST_LANCZOS_LEVELS:
            _require_size(block, LARGEST_DIAGONALISED, f"eigenstate {index}", field)
        _require_size(block, LARGEST_EXACT, f"eigenstate {index}", field)
        return Eigenstate(block, index, partial(level, b))

    return [source(b, block) for b, block in enumerate(blocks)]


def thermal_source(block: Block, temperature: float, field: str) -> Source:
    _require_size(block, LARGEST_DIAGONALISED, "a thermal state", field)
    return Thermal(block, temperature)


def quench_source(block: Block, start: Start, method: str, field: str) -> Source:
    _require_size(block, LARGEST_EXACT, "a quench", field)
    if block.size <= LARGEST_MIXED:
        return (OpenQuench if start.dissipates else SmallQuench)(block, start)
    return LargeQuench(block, start) if start.is_pure else Trajectories(block, start)


def _require_size(block: Block, largest: int, what: str, field: str) -> None:
    if block.size > largest:
        raise InputError(
            field, f"{what} can be simulated on up to {largest} coupled qubits; got {block.size}"
        )
