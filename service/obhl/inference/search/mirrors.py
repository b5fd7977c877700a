"""The points at which a hidden symmetry gives the same counts as at another.

A symmetry changes the signs of some Pauli terms. Where each term has its own parameter, the image
has those parameters turned. Where expressions or the letter N tie terms together, it is solved for:
Y0 = A sin(phi) is turned by phi, and Z0 = (f - 5000) / 2 by taking f to 10000 - f.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.graph import Unknowns
from obhl.inference.search.settings import SearchSettings
from obhl.inference.search.symmetries import hidden_signs, hidden_term_signs
from obhl.model import Model

_MATCHED = 1e-3  # of the change asked for: an image that misses by more does not exist


class Mirrors:
    def __init__(
        self,
        model: Model,
        unknowns: Unknowns,
        factors: Sequence[HasFalseMinima],
        settings: SearchSettings,
    ) -> None:
        self._model, self._unknowns, self._settings = model, unknowns, settings
        self._limits = model.prior.derived.settings
        self._known = {string for factor in factors for string in factor.known_strings()}
        contexts = list({id(factor.map): factor.context for factor in factors}.values())
        self._contexts = contexts[:: -(-len(contexts) // self._limits.maps_mirrored)]
        drives = [pair for own in model.drives.values() for pair in own.items()]
        pairs = [*enumerate(range(len(model.terms))), *drives]
        self._term_of, self._slots = np.array(pairs).T  # the terms, and the stepped controls' too
        terms = (parameter for parameter in model.parameters if parameter.is_term)
        is_tied = any(term.expression or "N" in term.name.rpartition("/")[2] for term in terms)
        self._signs = None if is_tied else hidden_signs(model, self._known)

    def images(self, point: Floats) -> list[Floats]:
        """In the unknowns, as the point is."""
        unknowns = self._unknowns
        if self._signs is not None:
            return [unknowns.of(signs * unknowns.values(point)) for signs in self._signs]
        terms, most = self._terms(point), self._limits.most_images_solved
        all_signs = hidden_term_signs(self._model, self._known, self._settled(terms), most)
        solved = (self._solved(point, signs[self._term_of] * terms) for signs in all_signs)
        return [image for image in solved if image is not None]

    def _terms(self, point: Floats) -> Floats:
        """(probes, slots)."""
        values = self._unknowns.values(point)
        return np.array([own.map.coefficients(values)[self._slots] for own in self._contexts])

    def _settled(self, terms: Floats) -> list[int]:
        """The terms whose sign the prior leaves in no doubt.

        Turning c costs the prior 2 c mean / variance at least. Twice the negligible is asked for,
        since that variance is rough.
        """
        slots = self._slots
        means = np.array([context.prior_mean[slots] for context in self._contexts])
        variances = np.array([context.prior_variance[slots] for context in self._contexts])
        is_settled = terms * means > self._settings.negligible_log_mass * variances
        return [int(k) for k in self._term_of[is_settled.any(axis=0)]]

    def _solved(self, point: Floats, wanted: Floats) -> Floats | None:
        """A point with the terms `wanted`, by Gauss-Newton steps that are as short as can be."""
        unknowns, slots = self._unknowns, self._slots
        miss = (wanted - self._terms(point)).ravel()
        enough = _MATCHED * np.linalg.norm(miss)
        for _ in range(self._limits.image_steps):
            values = unknowns.values(point)
            slopes = [unknowns.jacobian(c.map, values).matrix[slots] for c in self._contexts]
            step = np.linalg.lstsq(np.vstack([d.toarray() for d in slopes]), miss, rcond=1e-9)[0]
            point, before = point + step, miss
            miss = (wanted - self._terms(point)).ravel()
            if np.linalg.norm(miss) < enough:
                return np.asarray(point)
            if np.linalg.norm(miss - before) <= enough:
                break
        return None
