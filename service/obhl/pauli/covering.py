"""Few measurement settings that between them read every Pauli string wanted.

A setting is a word of X, Y and Z with one letter for each qubit position.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import cache, partial

import numpy as np

from obhl.arrays import Bools, Ints
from obhl.pauli.algebra import Pauli, set_bits


def covering_bases(
    size: int, supports: Iterable[int], *, most_digits: int = 8, attempts: int = 8
) -> list[str]:
    """3^m settings that read all strings on each support (a bit mask) equally often.

    Each qubit is coloured with a vector of m digits modulo 3, independent within every support,
    and setting s gives it the letter s . colour. Three neighbours of a chain of any length need 27.
    Each m gets so many `attempts`. Raises ValueError if m would exceed `most_digits`.
    """
    groups = [tuple(set_bits(mask)) for mask in sorted(set(supports))]
    for dimension in range(max([1, *map(len, groups)]), most_digits + 1):
        vectors = np.array(list(itertools.product(range(3), repeat=dimension)), dtype=np.int64)
        for attempt in range(attempts):
            if (colours := _colouring(size, groups, vectors, attempt)) is not None:
                return _words(vectors @ vectors[colours].T % 3)
    raise ValueError(f"these supports need more than 3^{most_digits} settings")


def greedy_cover(size: int, strings: Iterable[Pauli]) -> list[str]:
    """Settings that read each string at least once: fewer than `covering_bases` for a sparse set.

    Heaviest first, each string joins the first setting that it agrees with.
    """
    settings: list[Pauli] = []
    for string in sorted(set(strings), key=lambda string: (-string.weight, string)):
        for i, setting in enumerate(settings):
            if setting.restricted(string.mask) == string.restricted(setting.mask):
                settings[i] = Pauli(setting.x | string.x, setting.z | string.z)
                break
        else:
            settings.append(string)
    letters = [setting.letters for setting in settings]
    return ["".join(given.get(q, "Z") for q in range(size)) for given in letters]


def random_bases(size: int, count: int, rng: np.random.Generator) -> list[str]:
    """`count` words of `size` letters, each drawn evenly from X, Y and Z, as in Algorithm 2."""
    return _words(rng.integers(3, size=(count, size)))


def _colouring(
    size: int, groups: Sequence[tuple[int, ...]], vectors: Ints, attempt: int
) -> list[int] | None:
    """Greedily, the most constrained qubit next. Later attempts break ties at random."""
    rng = np.random.default_rng(attempt)
    containing: list[list[tuple[int, ...]]] = [[] for _ in range(size)]
    for group in groups:
        for qubit in group:
            containing[qubit].append(group)
    span = cache(partial(_span, vectors=vectors))
    barred = np.tile(span(()), (size, 1))
    colours, urgency = [0] * size, np.zeros(size)
    for _ in range(size):
        qubit = int(urgency.argmax())
        allowed = np.flatnonzero(~barred[qubit])
        if not len(allowed):
            return None
        colours[qubit] = int(rng.choice(allowed) if attempt else allowed[0])
        urgency[qubit], touched = -1, set()
        for group in containing[qubit]:
            for other in (q for q in group if not colours[q]):
                barred[other] |= span(tuple(sorted(colours[q] for q in group if colours[q])))
                touched.add(other)
        for other in touched:
            urgency[other] = np.count_nonzero(barred[other])
    return colours


def _span(colours: tuple[int, ...], vectors: Ints) -> Bools:
    """Which of all the `vectors`, (3^m, m) in counting order, are combinations of these."""
    dimension = vectors.shape[1]
    weights = vectors[: 3 ** len(colours), dimension - len(colours) :]
    combinations = weights @ vectors[list(colours)] % 3
    spanned = np.zeros(3**dimension, dtype=bool)
    spanned[combinations @ 3 ** np.arange(dimension)[::-1]] = True
    return spanned


def _words(letters: Ints) -> list[str]:
    return [bytes(row).decode() for row in (letters + ord("X")).astype(np.uint8)]
