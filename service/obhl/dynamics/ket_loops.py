"""The compiled loops behind a ket's Chebyshev series (`series.Series`).

A string with the masks x and z acts as (P psi)[i] = (-i)^(x.z) (-1)^(i.z) psi[i xor x]. So terms
that flip the same qubits add up to one *band*: (H psi)[i] = sum over bands b of
H[i, b] psi[i xor flips[b]]. Kets are rows throughout, and A stands for -i H.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats
from obhl.dynamics.generators import signs
from obhl.linalg.compiling import Places, compiled, compiled_in_order
from obhl.pauli import Pauli


class Strings(NamedTuple):
    """For each: its masks, (-i)^(x.z) and its band. `signs[m]` is -1 where m has odd parity."""

    x: Places
    z: Places
    phases: Complexes
    bands: Places
    flips: Places
    signs: Floats


class Bands(NamedTuple):
    """H's `real` and `imaginary` parts: (2^n, bands). A real H has no rows in the second."""

    flips: Places
    real: Floats
    imaginary: Floats


def laid_out(paulis: Sequence[Pauli], qubits: int) -> Strings:
    x, z = np.array(paulis, dtype=np.uint32).reshape(-1, 2).T.copy()
    flips, bands = np.unique(x, return_inverse=True)
    phases = np.array([1, -1j, -1, 1j])[np.bitwise_count(x & z) % 4]
    return Strings(x, z, phases, bands.astype(np.uint32), flips, signs(np.arange(1 << qubits)))


@compiled_in_order
def summed(strings: Strings, coefficients: Floats) -> Bands:
    values, size = strings.phases * coefficients, len(strings.signs)
    real = np.zeros((size, len(strings.flips)))
    imaginary = np.zeros((size if values.imag.any() else 0, len(strings.flips)))
    for i in range(size):
        for k in range(len(values)):
            sign = strings.signs[np.uint32(i & strings.z[k])]
            if values[k].imag:
                imaginary[i, strings.bands[k]] += sign * values[k].imag
            else:
                real[i, strings.bands[k]] += sign * values[k].real
    return Bands(strings.flips, real, imaginary)


@compiled_in_order
def add_products(bands: Bands, factor: float, kets: Complexes, totals: Complexes) -> None:
    """totals += factor A kets."""
    flips, real, imaginary = bands
    for m in range(len(kets)):
        ket, total = kets[m], totals[m]
        for i in range(len(ket)):
            re = im = 0.0
            if len(imaginary):
                for b in range(len(flips)):
                    other = ket[np.uint32(i ^ flips[b])]
                    re += real[i, b] * other.real - imaginary[i, b] * other.imag
                    im += real[i, b] * other.imag + imaginary[i, b] * other.real
            else:
                for b in range(len(flips)):
                    other = ket[np.uint32(i ^ flips[b])]
                    re += real[i, b] * other.real
                    im += real[i, b] * other.imag
            total[i] += complex(factor * im, -factor * re)


@compiled_in_order
def continue_terms(bands: Bands, terms: Complexes) -> None:
    """From T_0 and zeros, in place: T_1 = A T_0, and T_k = 2 A T_(k-1) + T_(k-2)."""
    add_products(bands, 1.0, terms[0], terms[1])
    for k in range(2, len(terms)):
        _add(terms[k - 2], terms[k])
        add_products(bands, 2.0, terms[k - 1], terms[k])


@compiled_in_order
def pull_back(bands: Bands, costates: Complexes) -> None:
    """The adjoint of `continue_terms`, in place. A is anti-Hermitian."""
    for k in range(len(costates) - 1, 1, -1):
        add_products(bands, -2.0, costates[k], costates[k - 1])
        _add(costates[k], costates[k - 2])
    add_products(bands, -1.0, costates[1], costates[0])


@compiled_in_order
def _add(kets: Complexes, totals: Complexes) -> None:
    for m in range(len(kets)):
        for i in range(kets.shape[1]):
            totals[m, i] += kets[m, i]


@compiled
def overlaps(strings: Strings, bras: Complexes, kets: Complexes) -> Floats:
    """For each string, the sum over rows of Re <bra| -i P |ket>.

    Here kets are columns: (2^n, rows).
    """
    sums, by_band = np.zeros(len(strings.x)), np.empty(len(strings.flips), np.complex128)
    for i in range(len(bras)):
        for b in range(len(by_band)):
            bra, ket, re, im = bras[i], kets[np.uint32(i ^ strings.flips[b])], 0.0, 0.0
            for m in range(len(bra)):
                re += bra[m].real * ket[m].real + bra[m].imag * ket[m].imag
                im += bra[m].real * ket[m].imag - bra[m].imag * ket[m].real
            by_band[b] = complex(re, im)
        for k in range(len(sums)):
            sign = strings.signs[np.uint32(i & strings.z[k])]
            sums[k] += sign * (strings.phases[k] * by_band[strings.bands[k]]).imag
    return sums


@compiled_in_order
def continue_tangents(
    bands: Bands, by: Strings, terms: Complexes, first: int, ring: NDArray[Any]
) -> None:
    """U_(k+1) = 2 A U_k + U_(k-1) + 2 dA T_k for each k from `first`, with half of it for k = 0.

    `terms` holds those T_k of one ket, and dA is -i P for each string of `by`. U_(k+1) stands in
    `ring` at k modulo its length, as (2^n, all real parts and then all imaginary ones).
    """
    (flips, real, imaginary), (x, z, phases, _, _, signs) = bands, by
    count, length, number = np.uint32(len(x)), len(ring), ring.dtype.type
    sums = np.empty(2 * count, ring.dtype)
    for k in range(first, first + len(terms)):
        term, new = terms[k - first], ring[k % length]
        now, before = ring[(k - 1) % length], ring[(k - 2) % length]
        for i in range(len(term)):
            for j in range(count):
                size = (2.0 if k else 1.0) * signs[np.uint32(i & z[j])]
                moved = phases[j] * term[np.uint32(i ^ x[j])]
                sums[j], sums[np.uint32(count + j)] = size * moved.imag, -size * moved.real
            for b in range(len(flips)):
                p, other = number(2 * real[i, b]), np.uint32(i ^ flips[b])
                q = number(2 * imaginary[i, b] if len(imaginary) else 0.0)
                for j in range(count if p or q else 0):
                    re, im = now[other, j], now[other, np.uint32(count + j)]
                    sums[j] += p * im + q * re
                    sums[np.uint32(count + j)] += q * im - p * re
            for j in range(len(sums)):
                new[i, j] = before[i, j] + sums[j]
