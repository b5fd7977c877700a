"""One experiment's batches on disk, until the service acknowledges them.

| File | Holds |
|---|---|
| `*.batch.json` | The body of a POST to the batches route. It never changes. |
| `*.parts.jsonl` | A draft: such a body on each line, to be sent as one batch under the first id. |
| `*.lock` | Nothing. The script that writes the draft of this name keeps it locked. |
| `definition.json` | A definition that the service has yet to see. |
| `known.json`, `recommendation.json` | The latest definition and recommendation, for an outage. |
| `work.json` | The latest recommendation that asked for shots. |
| `turn` | Nothing. It is locked by the one who sends the backlog in passing. |
| `*.draft.jsonl` | A draft of version 0.1.0, which had no locks. |

Any number of scripts may share the folder. Every body has its id, so a batch that two of them send
counts once, and only a draft that is still growing must be left alone. The operating system frees
its lock however its writer ends.
"""

import json
import logging
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic

from filelock import BaseFileLock, FileLock, Timeout
from pydantic import ValidationError

from obhl_client.core import files
from obhl_client.core.files import write_whole
from obhl_client.core.wire import Model, encode
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Recommendation

log = logging.getLogger("obhl_client")

# Not `.draft.jsonl`: version 0.1.0 takes every such file for a dead script's.
_DRAFT = ".parts.jsonl"
_UNLOCKED_DRAFT = ".draft.jsonl"
_LITTER_AGE = 86400.0  # seconds


@dataclass(frozen=True)
class Copy(Generic[Model]):
    """Something that the service said. One that cannot be saved or read costs no shot."""

    path: Path
    kind: type[Model]

    def save(self, latest: Model) -> None:
        try:
            text = latest.model_dump_json(exclude_unset=True, exclude_none=True)
            write_whole(self.path, text.encode())
        except OSError as error:
            log.warning("The latest %s could not be saved: %s", self.kind.__name__.lower(), error)

    def load(self) -> Model | None:
        with suppress(OSError, ValidationError):
            return self.kind.model_validate_json(files.read(self.path) or b"")
        return None


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.definition = folder / "definition.json"
        self.known = Copy(folder / "known.json", Definition)
        self.recommendation = Copy(folder / "recommendation.json", Recommendation)
        self.work = Copy(folder / "work.json", Recommendation)
        self._own_drafts: dict[Path, BaseFileLock] = {}
        self._writing = threading.Lock()  # the thread of a cancelled task may still be at work
        folder.mkdir(parents=True, exist_ok=True)
        files.sync_folder(folder.parent)
        self._sweep()

    def put(self, batch: Batch) -> Path:
        return self._put(encode(batch))

    def waiting(self) -> list[Path]:
        """Oldest first."""
        return sorted(self.folder.glob("*.batch.json"))

    @contextmanager
    def turn_to_send(self) -> Iterator[bool]:
        """False, at once, if another has the turn. This saves requests; nothing rests on it."""
        lock, is_ours = FileLock(self.folder / "turn", thread_local=False), True
        try:
            lock.acquire(timeout=0)
        except OSError as error:
            is_ours = not isinstance(error, Timeout)
        try:
            yield is_ours
        finally:
            lock.release()

    def set_aside(self, entry: Path) -> Path:
        """Keep a refused batch for its owner to mend, out of the way of the others."""
        kept = self._refused(entry.name)
        try:
            files.move(entry, kept)
        except FileNotFoundError:  # another script was refused first
            pass
        except PermissionError:  # it is open elsewhere, and will be refused again
            return entry
        return kept

    def remember(self, recommendation: Recommendation) -> None:
        self.recommendation.save(recommendation)
        if recommendation.measurements:
            self.work.save(recommendation)

    def forget(self) -> None:
        for copy in (self.known, self.recommendation, self.work):
            files.remove(copy.path)

    def new_draft(self) -> Path:
        """A draft that others leave alone until `release`. Its file appears only when locked."""
        draft = self.folder / f"{uuid.uuid4().hex}{_DRAFT}"
        lock = FileLock(_lock_of(draft), thread_local=False)
        lock.acquire(timeout=0)
        self._own_drafts[draft] = lock
        return draft

    def drafts(self) -> list[Path]:
        return sorted([*self.folder.glob(f"*{_DRAFT}"), *self.folder.glob(f"*{_UNLOCKED_DRAFT}")])

    def extend(self, draft: Path, part: Batch) -> None:
        with self._writing:
            if draft in self._own_drafts:
                files.append(draft, encode(part) + b"\n")

    def release(self, draft: Path, *, discard: bool = False) -> None:
        """Stop writing a draft. Unless it is discarded, whoever comes next seals it."""
        with self._writing:
            if discard:
                files.remove(draft)
            if (lock := self._own_drafts.pop(draft, None)) is not None:
                lock.release()
                files.remove(_lock_of(draft))

    def seal_abandoned(self) -> list[OSError]:
        """Seal the drafts whose writers have ended. Gives the errors of those that must wait."""
        errors = []
        for draft in self.drafts():
            try:
                if draft.name.endswith(_UNLOCKED_DRAFT):
                    self.seal(self._take_over(draft))
                elif draft not in self._own_drafts and _clear_if_free(_lock_of(draft)):
                    self.seal(draft)
            except OSError as error:
                errors.append(error)
        return errors

    def seal(self, draft: Path) -> Path | None:
        """Turn a draft into a waiting batch. A last line that a crash cut short is left out.

        Two scripts that seal one draft make the same batch, which counts once.
        """
        parts, damaged = [], []
        for line in (files.read(draft) or b"").split(b"\n")[:-1]:
            if (part := _part(line)) is None:
                damaged.append(line + b"\n")
            else:
                parts.append(part)
        if damaged:
            write_whole(kept := self._refused(draft.name), b"".join(damaged))
            log.error("Damaged lines of a draft are kept as %s", kept)
        records = [record for part in parts for record in part["records"]]
        entry = self._put(json.dumps(parts[0] | {"records": records}).encode()) if parts else None
        self.release(draft, discard=True)
        return entry

    def _take_over(self, draft: Path) -> Path:
        """Should its writer be alive, it starts a new file, with new ids, under the old name."""
        taken = self.folder / f"{uuid.uuid4().hex}{_DRAFT}"
        with suppress(FileNotFoundError):
            files.move(draft, taken)
        return taken

    def _put(self, body: bytes) -> Path:
        entry = self.folder / f"{time.time_ns():020}-{uuid.uuid4().hex[:8]}.batch.json"
        write_whole(entry, body)
        return entry

    def _refused(self, name: str) -> Path:
        (self.folder / "refused").mkdir(exist_ok=True)
        return self.folder / "refused" / name

    def _sweep(self) -> None:
        """Remove what killed scripts left behind. Anything recent may be a living script's."""
        for path in [*self.folder.glob(".*.partial"), *self.folder.glob("*.lock")]:
            with suppress(OSError):
                if time.time() - path.stat().st_mtime < _LITTER_AGE:
                    continue
                if path.suffix == ".lock":
                    _clear_if_free(path)
                else:
                    files.remove(path)


def joined(parts: Sequence[Batch]) -> Batch:
    """All their records, under the first one's id."""
    return parts[0].model_copy(update={"records": [r for part in parts for r in part.records]})


def _part(line: bytes) -> dict[str, Any] | None:
    """Only the service judges the records, as a client of another version may have written them."""
    with suppress(ValueError):
        part = json.loads(line)
        if isinstance(part, dict) and "id" in part and isinstance(part.get("records"), list):
            return part
    return None


def _lock_of(draft: Path) -> Path:
    return draft.with_name(f"{draft.name.removesuffix(_DRAFT)}.lock")


def _clear_if_free(lock: Path) -> bool:
    """No writer ever takes a lock a second time, so one that is free may be removed."""
    try:
        with FileLock(lock, timeout=0):
            pass
    except (Timeout, PermissionError):  # the latter if it is another user's, who will send it
        return False
    files.remove(lock)
    return True
