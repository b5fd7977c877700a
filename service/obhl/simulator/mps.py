"""Long chains through TeNPy: ground states by DMRG, quenches by TEBD."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.linalg.np_conserved import Array
from tenpy.models.lattice import Chain as Lattice
from tenpy.models.model import MPOModel, NearestNeighborModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite
from tenpy.tools.optimization import temporary_level

from obhl.arrays import Complexes
from obhl.simulator.chain import Chain, ChainState
from obhl.simulator.matrices import KETS, gate_matrix
from obhl.simulator.source import Reading, time_evolved

_SITE = SpinHalfSite(conserve=None)
_LARGEST_BOND = 64
_TRUNCATION = {"chi_max": _LARGEST_BOND, "svd_min": 1e-5}
_PHASE_PER_STEP = 0.7  # of the strongest bond, in one fourth-order Trotter step
_DMRG = {
    "mixer": False,
    "combine": True,
    "max_E_err": 1e-8,
    "max_S_err": 1e-3,
    "max_sweeps": 20,
    "max_N_for_ED": 150,
    "max_trunc_err": math.inf,  # it is reported with the state instead
}


class ChainSource:
    def __init__(self, chain: Chain) -> None:
        self._chain, self._size = chain, chain.block.size

    def seconds_to_sample(self, reading: Reading) -> float:
        return self._size * (4e-5 + 5e-7 * reading.shots)

    @cached_property
    def _bonds(self) -> Complexes:
        return self._chain.bonds()

    @cached_property
    def _strength(self) -> float:
        return float(np.linalg.norm(self._bonds, 2, axis=(1, 2)).max()) or 1.0

    def _model(self) -> Any:
        """Scaled so that the strongest bond is 1, since TeNPy's tolerances are absolute."""
        lattice = Lattice(self._size, _SITE, bc="open", bc_MPS="finite")
        bonds = [_array(bond / self._strength) for bond in self._bonds]
        return NearestNeighborModel(lattice, [None, *bonds])

    def _product(self, kets: Sequence[Complexes]) -> Any:
        sites = [_SITE] * self._size
        return MPS.from_product_state(sites, kets, dtype=complex, unit_cell_width=self._size)

    def _snapshot(self, psi: Any, truncation_error: float) -> ChainState:
        tensors = (psi.get_B(i, "B").transpose(["vL", "p", "vR"]) for i in range(self._size))
        return ChainState([t.to_ndarray() for t in tensors], self._chain.sites, truncation_error)


class ChainGround(ChainSource):
    nbytes = 0

    def state(self, time: float) -> ChainState:
        # A generic start, since a symmetric one could never leave its sector.
        guess = np.random.default_rng(0).standard_normal((self._size, 4)).view(complex)
        psi = self._product(list(guess / np.linalg.norm(guess, axis=1, keepdims=True)))
        bonds = self._model()
        model = MPOModel(bonds.lat, bonds.calc_H_MPO_from_bond())
        engine = TwoSiteDMRGEngine(psi, model, _DMRG | {"trunc_params": dict(_TRUNCATION)})
        with temporary_level("skip_arg_checks"):
            engine.run()
        return self._snapshot(psi, float(sum(engine.trunc_err_list)))

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return 0.05 * self._size


class ChainQuench(ChainSource):
    """A pure state, carried on from the last time asked for."""

    def __init__(self, chain: Chain, state: str) -> None:
        super().__init__(chain)
        self._state = state
        self._last: tuple[float, Any, float] | None = None  # time, state, weight discarded
        self.nbytes = 8 * _LARGEST_BOND**2 * self._size

    def state(self, time: float) -> ChainState:
        last, self._last = self._last, None  # it is evolved in place, so a failure must drop it
        if last is None or not 0 <= last[0] <= time:
            last = 0.0, self._prepared(), 0.0
        start, psi, discarded = last
        discarded += self._evolve(psi, time - start)
        self._last = time, psi, discarded
        return self._snapshot(psi, discarded)

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        steps = len(times) + self._strength * time_evolved(times) / _PHASE_PER_STEP
        bond = 2 ** min(2 + self._strength * max(map(abs, times)), math.log2(_LARGEST_BOND))
        return self._size * steps * (6e-3 + 1e-7 * bond**3)

    def _prepared(self) -> Any:
        sites = self._chain.sites
        psi = self._product([KETS[self._state[q]] for q in sites])
        for given in self._chain.block.gates:
            gate, at = gate_matrix(given), [sites[q] for q in given.positions]
            if at[0] > at[-1]:
                gate = gate.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
            psi.apply_local_op(min(at), _array(gate), unitary=True)
        return psi

    def _evolve(self, psi: Any, time: float) -> float:
        phase = abs(time) * self._strength
        if not (steps := math.ceil(phase / _PHASE_PER_STEP)):
            return 0.0
        with temporary_level("skip_arg_checks"):
            engine = TEBDEngine(psi, self._model(), {"trunc_params": dict(_TRUNCATION)})
            engine.calc_U("4_opt", math.copysign(phase / steps, time))
            return float(engine.evolve(steps, None).eps)


def _array(matrix: Complexes) -> Any:
    """An operator on one or two qubits, with TeNPy's names for its axes."""
    labels = ["p", "p*"] if len(matrix) == 2 else ["p0", "p1", "p0*", "p1*"]
    legs = [_SITE.leg] * (len(labels) // 2)
    tensor = matrix.astype(complex).reshape([2] * len(labels))
    return Array.from_ndarray(tensor, legs + [leg.conj() for leg in legs], labels=labels)
