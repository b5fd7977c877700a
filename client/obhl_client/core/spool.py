"""One experiment's batches on disk, until the service acknowledges them.

Every `*.batch.json` file is the body of a POST to the batches route, id included, so sending one
twice does no harm. A `*.draft.jsonl` file has such a body on each line, and is sent as one batch.
"""

import os
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from obhl_client.core.wire import encode
from obhl_client.schemas.batch import Batch


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.definition = folder / "definition.json"  # while the service has yet to see it
        self.recommendation = folder / "recommendation.json"  # the latest, to repeat in an outage
        folder.mkdir(parents=True, exist_ok=True)
        _sync(folder.parent)

    def put(self, batch: Batch) -> Path:
        entry = self.folder / f"{time.time_ns():020}-{uuid.uuid4().hex[:8]}.batch.json"
        write_whole(entry, encode(batch))
        return entry

    def waiting(self) -> list[Path]:
        """Oldest first."""
        return sorted(self.folder.glob("*.batch.json"))

    def set_aside(self, entry: Path) -> Path:
        """Keep a refused batch for its owner to mend, out of the way of the others."""
        refused = self.folder / "refused"
        refused.mkdir(exist_ok=True)
        return entry.replace(refused / entry.name)

    def new_draft(self) -> Path:
        return self.folder / f"{uuid.uuid4().hex}.draft.jsonl"

    def drafts(self) -> list[Path]:
        return sorted(self.folder.glob("*.draft.jsonl"))

    def extend(self, draft: Path, part: Batch) -> None:
        with draft.open("ab") as file:
            file.write(encode(part) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        _sync(self.folder)

    def seal(self, draft: Path) -> Path | None:
        """Turn a draft into a waiting batch. A last line that a crash cut short is left out."""
        lines = draft.read_bytes().split(b"\n")[:-1] if draft.exists() else []
        entry = self.put(joined([*map(Batch.model_validate_json, lines)])) if lines else None
        draft.unlink(missing_ok=True)
        return entry


def joined(parts: Sequence[Batch]) -> Batch:
    """All their records, under the first one's id."""
    return parts[0].model_copy(update={"records": [r for part in parts for r in part.records]})


def write_whole(path: Path, content: bytes) -> None:
    """After a crash or a power cut, the file is either whole or as it was."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    _sync(path.parent)


def _sync(folder: Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
