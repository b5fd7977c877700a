"""What a route can ask for: the lab, the calculator, and time."""

import asyncio
from collections.abc import Callable, Iterator
from operator import methodcaller
from typing import Annotated, Concatenate, ParamSpec, TypeVar

import anyio
from anyio.to_thread import run_sync
from fastapi import Depends, Path, Request

from obhl.errors import InputError
from obhl.lab import Calculator, Lab
from obhl.lab.calculation.jobs import Host, Job, Lane
from obhl.lab.errors import OverrunError
from obhl.store import UnavailableError
from obhl.store.experiments import ExperimentRow

P = ParamSpec("P")
T = TypeVar("T")


class Context:
    def __init__(self, lab: Lab, host: Host) -> None:
        self.lab, self._host = lab, host

    async def ask(
        self,
        question: Callable[Concatenate[Calculator, ExperimentRow, P], T],
        experiment: ExperimentRow,
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> T:
        """`question` is a method. The caller holds no thread while it waits, so any number may."""
        call = methodcaller(question.__name__, experiment, *arguments, **keywords)
        self._host.submit(job := Job(experiment.id, experiment.revision, Lane.QUESTION, call))
        try:
            answer: T = await asyncio.wrap_future(job.result)
        except OverrunError as error:
            if not error.is_certain:
                raise UnavailableError(f"the calculator is restarting: {error}") from None
            problem = f"must be answerable within this service's limits; it was stopped, as {error}"
            raise InputError("request", problem) from None
        return answer


async def sleep_through(pauses: Iterator[float]) -> None:
    while (pause := await run_sync(next, pauses, None)) is not None:
        await anyio.sleep(pause)


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def _lab(request: Request) -> Lab:
    return (await _context(request)).lab


TheContext = Annotated[Context, Depends(_context)]
TheLab = Annotated[Lab, Depends(_lab)]
ExperimentName = Annotated[str, Path(examples=["example"])]
