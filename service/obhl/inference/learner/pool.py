"""An experiment's pooled shots, probe by probe."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from obhl.arrays import Floats
from obhl.counts.pooled import Pooled
from obhl.counts.records import Shots, read_batch
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner import storage
from obhl.model import Probe
from obhl_client.schemas.batch import Batch

Key = tuple[Probe, float | None]


def pooled_by_key(workspace: Workspace, batch: Batch) -> Iterator[tuple[Key, Pooled]]:
    groups: dict[Key, list[Shots]] = defaultdict(list)
    for record in read_batch(workspace.model, batch):
        played = record.sequence_name, record.sequence, record.time
        groups[workspace.plays.key(record.probe, *played)].append(record)
    for key, records in groups.items():
        yield key, Pooled.of(workspace.pooling(key[0]), records, batch.measured_at)


def key_to_json(key: Key) -> dict[str, Any]:
    return {"probe": storage.probe_to_json(key[0]), **storage.time_to_json(*key)}


def from_stored(
    workspace: Workspace, header: Mapping[str, Any], arrays: storage.Arrays
) -> tuple[Key, Pooled]:
    probe = storage.probe_from_json(header["probe"])
    time = storage.time_from_json(workspace.plays, probe, header)
    return (probe, time), Pooled.from_arrays(workspace.pooling(probe).observables, arrays)


class Pool:
    """It adds or removes a batch whole or not at all, and knows which parts that changed.

    Its `workspace` is replaced whenever the shots come to read other errors of the starts.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._evidence: dict[Probe, Evidence] = {}
        self._changed: set[Key] = set()

    @classmethod
    def holding(cls, workspace: Workspace, pooled: Mapping[Key, Pooled]) -> "Pool":
        """In a workspace that has all errors of the starts that these shots read."""
        pool = cls(workspace)
        pool._hold(pooled)
        return pool

    @property
    def evidence(self) -> tuple[Evidence, ...]:
        """In an order that does not depend on the order of arrival."""
        return tuple(self._evidence[probe] for probe in sorted(self._evidence))

    def add(self, batch: Batch) -> None:
        sums = {}
        for key, new in pooled_by_key(self.workspace, batch):
            old = self._at(key)
            sums[key] = new if old is None else old + new
        self._replace(sums)
        self._changed.update(sums)

    def remove(self, batch: Batch) -> None:
        rests = {}
        for key, gone in pooled_by_key(self.workspace, batch):
            if (old := self._at(key)) is None:
                raise ValueError("only shots that were added can be subtracted")
            rests[key] = old - gone
        self._replace(rests)
        self._changed.update(rests)

    @property
    def admitted(self) -> dict[Probe, Floats]:
        """The horizons of the probes that have any."""
        return {e.probe: e.data.admitted for e in self.evidence if e.data.admitted is not None}

    def admit(self, horizons: Mapping[Probe, Floats | None]) -> bool:
        """Give these probes new horizons, and say whether any has changed."""
        changed = {
            probe: self._evidence[probe].admitting(own)
            for probe, own in horizons.items()
            if not np.array_equal(own, self._evidence[probe].data.admitted)  # type: ignore[arg-type]
        }
        self._evidence |= changed
        return bool(changed)

    def changed_parts(self, fingerprint: str) -> dict[str, bytes | None]:
        parts: dict[str, bytes | None] = {}
        for probe, time in self._changed:
            pooled, header = self._at((probe, time)), key_to_json((probe, time))
            part = storage.pack(fingerprint, header, pooled.to_arrays()) if pooled else None
            parts[storage.part_name("pooled", probe, time)] = part
        self._changed.clear()
        return parts

    def load(self, parts: Iterable[tuple[Mapping[str, Any], storage.Arrays]]) -> None:
        self._replace(dict(from_stored(self.workspace, *part) for part in parts))

    def _at(self, key: Key) -> Pooled | None:
        probe, time = key
        return self._evidence[probe].data.pooled.get(time) if probe in self._evidence else None

    def _hold(self, updates: Mapping[Key, Pooled]) -> None:
        by_probe: dict[Probe, dict[float | None, Pooled]] = defaultdict(dict)
        for (probe, time), pooled in updates.items():
            by_probe[probe][time] = pooled
        for probe, new in by_probe.items():
            old = self._evidence.pop(probe, None)
            merged = {**(old.data.pooled if old else {}), **new}
            times = sorted((t for t in merged if merged[t].shots), key=lambda time: time or 0.0)
            if times:
                kept, admitted = {t: merged[t] for t in times}, old.data.admitted if old else None
                self._evidence[probe] = self.workspace.evidence(probe, kept, admitted)

    def _replace(self, updates: Mapping[Key, Pooled]) -> None:
        self._hold(updates)
        if (workspace := self.workspace.reading(self._evidence.values())) is not self.workspace:
            self._evidence = {
                probe: workspace.adopted(own) for probe, own in self._evidence.items()
            }
            self.workspace = workspace
