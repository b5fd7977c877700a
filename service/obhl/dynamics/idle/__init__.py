"""Exact Pauli means at any size and any time, where every term is a Z or a ZZ.

`closure` writes a mean as products of site factors, `sites` works those out, and `means` multiplies
them. `toggling` takes the gates of an echo out of the way, and `axes` serves any other readout.
"""
