"""What an operator can set about the use cases, and the work limits that the code sets."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from pydantic import BaseModel, Field

from obhl import cores
from obhl.errors import InputError
from obhl.store.database import DEFAULT_URL


def usable_bytes() -> int:
    """What fits may take: three quarters of the memory of the machine, container or process."""
    caps = [psutil.virtual_memory().total]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            caps.append(int(Path("/sys/fs/cgroup", file).read_text()))
    with suppress(AttributeError):  # not every system has such limits
        caps.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(cap for cap in caps if cap > 0) * 3 // 4)


class Limits(BaseModel):
    """Each is checked before the work that it bounds."""

    max_body_bytes: int = Field(default=64 * 2**20, gt=0, description="Also after decompression.")
    max_restore_bytes: int = Field(default=2**34, gt=0, description="Of an export to restore.")
    max_nesting: int = Field(default=32, gt=0, le=200, description="Levels of a JSON body.")
    max_values: int = Field(default=5_000_000, gt=0, description="Values in a JSON body.")
    max_experiments: int = Field(default=10_000, gt=0, description="In the database.")
    max_qubits: int = Field(default=2000, gt=0, description="Of an experiment.")
    max_terms: int = Field(default=200_000, gt=0, description="Of Hamiltonian and controls.")
    max_probes: int = Field(
        default=10_000, gt=0, description="Preparations times control settings, measured or listed."
    )
    max_records: int = Field(default=100_000, gt=0, description="In a batch or a simulation.")
    max_shots: int = Field(default=10**12, gt=0, description="In a batch or a recommendation.")
    max_covariance: int = Field(default=2000, gt=0, description="Parameters in a covariance.")
    max_simulator_seconds: int = Field(default=600, gt=0, description="Forecast for one request.")
    max_simulator_bits: int = Field(default=2**28, gt=0, description="Outcome bits of one request.")
    max_fit_bytes: int = Field(
        default_factory=usable_bytes, gt=0, description="Memory for one experiment's arithmetic."
    )
    max_fit_seconds: int = Field(default=3600, gt=0, description="Of one update or question.")

    def check(self, limit: str, field: str, amount: float, of: str) -> None:
        """Raise `InputError` about `field` if the `amount` is above the `limit` of this name."""
        if amount > (allowed := getattr(self, limit)):
            raise InputError(
                field, f"this service takes at most {allowed} {of} ({limit}); got {amount:.0f}"
            )


class LabSettings(Limits):
    database: str = Field(
        default=DEFAULT_URL, repr=False, description="A sqlite:/// or postgresql:// URL."
    )
    calculators: int = Field(
        default_factory=cores.available, ge=1, description="Processes that experiments share."
    )
    updaters: int = Field(default=4, ge=1, le=8, description="Long computations at once.")
    recommendation_seconds: float = Field(
        default=3600.0, gt=0, le=1e8, description="How long a recommendation stays open."
    )


@dataclass(frozen=True)
class CacheSize:
    """Room for `entries` small things. One counts once more for each `parameters` that it has."""

    entries: int
    parameters: int


@dataclass(frozen=True)
class WorkLimits:
    """How much is done at once, kept, or waited for. None changes a settled estimate.

    Each field is a work limit, chosen and not measured, unless it says how it is derived. They are
    kept out of `LabSettings`, whose every field is a public flag and variable.
    """

    # Caches

    models: CacheSize = CacheSize(entries=512, parameters=1000)
    """Built models, one for each revision in use."""
    learners: CacheSize = CacheSize(entries=128, parameters=1000)
    """Learners kept between updates, and as many fits."""
    devices: CacheSize = CacheSize(entries=8, parameters=10_000)
    """Simulated devices. Each keeps the states that it has prepared, so only a few stay."""
    cache_idle_seconds: float = 3600
    """An entry that nobody uses for this long is dropped."""

    # Updating

    slow_fold_seconds: float = 0.03
    """If taking in the waiting batches lasted longer, look for more before fitting."""
    burst_seconds: float = 3.0
    """Fit after this long all the same, although batches keep coming."""
    publish_seconds: float = 0.15
    """An update that takes longer shows its fits on the way, at most this often."""
    report_seconds: float = 1.0
    """An update that takes longer says what it is doing, at most this often."""
    patience_seconds: float = 1.0
    """How long a fit is refined while new batches wait. It doubles at each interruption."""
    first_retry_seconds: float = 5
    """The pause after a failed update. It doubles with each further failure."""
    longest_retry_seconds: float = 3600
    """The longest of those pauses."""
    publication_locks: int = 64
    """Experiments share this many locks. Derived: 8 times the most `updaters`, so few meet."""

    # Waiting for an estimate

    first_pause_seconds: float = 0.004
    """The first pause between two looks at the database."""
    pause_share: float = 0.05
    """Later pauses add this share of the time waited, which bounds how late the answer is."""
    longest_pause_seconds: float = 0.1
    """The longest of those pauses, and the one taken while another process rebuilds."""
    rebuild_wait_seconds: float = 20
    """How long a question waits for unreadable state to be rebuilt, before it gets a 503."""

    # Recommending

    settle_wait_seconds: float = 20
    """How long it waits for a settled fit. After that, any fit with every batch in will do."""
    recommendation_wait_seconds: float = 280
    """How long it waits for that fit, or for its turn. Derived: the client's 300, less those 20."""
    turn_pause_seconds: float = 0.01
    """The pause between two tries for its turn."""
    declined_heeded: int = 200
    """How many of the latest declined recommendations it avoids."""

    # Long work on the log, in pieces between which others can write

    deleted_batches: int = 100
    """Batches removed in one transaction."""
    restored_batches: int = 100
    """Batches restored in one transaction."""
    restored_bytes: int = 4 * 2**20
    """A restoration also commits once it has this much."""
    history_parameters: int = 100
    """Parameters in one reply of the history. The HTTP reference promises this many."""
    tracked_parameters: int = 200
    """The same for a track."""

    # The pool of calculators

    short_turn_seconds: float = 0.25
    """The most of another experiment's work, in time on a core, that one waits for."""
    least_core_share: float = 0.1
    """Work that gets less of a core, or is stuck, counts as if it got this share."""
    rest_seconds: float = 1
    """A calculator that has been idle for so long takes on an experiment whose own is busy."""
    long_job_seconds: float = 5
    """Longer work is one of `updaters`, and gives way to all other."""
    large_bytes: int = 2**28
    """A turn that takes this much more memory keeps its calculator, to be ended with it."""
    extra_calculators: int = 8
    """The processes there may be, beyond `calculators` and `updaters`."""
    spare_seconds: float = 60
    """One that is beyond `calculators`, and no experiment's own, is ended after so long a rest."""
    most_deaths: int = 3
    """A job is given up when so many calculators have died of it."""
    watch_seconds: float = 0.05
    """How often time and memory are checked. A process can fill about 0.1 GB in between."""

    # Each calculator

    question_threads: int = 6
    """Questions answered at once. Each may hold two of its 20 connections."""
    calculator_connections: int = 2
    """Connections kept while it is idle: an update's claim, and its reads and writes."""
    run_threads: int = 2
    """Simulated runs that take a step at once."""
    run_lead_seconds: float = 2.0
    """Under drift, a simulated run plans so far ahead, besides its pause."""
    run_nap_seconds: float = 30.0
    """While the goal is met it looks again this often, as the goal may change."""
    poll_seconds: float = 0.25
    """How often it looks for work that other replicas have taken in, or left behind."""
    backlog_pause_seconds: float = 0.002
    """It looks later by this much for each experiment in its queue: a backlog needs no haste."""
    longest_backlog_pause_seconds: float = 0.05
    """The longest such delay."""
    fault_pause_seconds: float = 1
    """The rest after it could not look for work, or after its process could not start."""
    drain_seconds: float = 5
    """How long work under way may go on once it is closed."""
    exit_seconds: float = 15
    """How long its process gets to end. Derived: `drain_seconds`, and 10 to close and exit."""
    switch_seconds: float = 0.001
    """Its threads take turns this often, so that one with a write lock never queues for long."""
    free_bytes_kept: int = 2**26
    """Freed memory that it keeps for the next arrays."""
    collection_objects: int = 20_000
    """New objects between garbage collections. At Python's default, each listing of 60,000
    parameters sets off a full one."""
