"""Pauli algebra on bit masks, and families of terms on graphs."""

from obhl.pauli.algebra import IDENTITY, LETTERS, Pauli, all_strings, commutator, mask_of, set_bits
from obhl.pauli.graphs import Graph, family, terms_on

__all__ = [
    "IDENTITY",
    "LETTERS",
    "Graph",
    "Pauli",
    "all_strings",
    "commutator",
    "family",
    "mask_of",
    "set_bits",
    "terms_on",
]
