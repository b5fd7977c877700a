"""Likelihoods for the qubits around which every term is a Z or a ZZ, on devices of any size.

Their windows follow from each record's bases. Read `counts.windows` for those, then `conditionals`
for their chances and `factor` for their cost. The means come from `dynamics.idle`.
"""
