"""Steps are generators that yield whatever takes time, and are sent its result or its error."""

import asyncio
import functools
import inspect
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast, get_args

import httpx

T = TypeVar("T")
Owner = TypeVar("Owner")
P = ParamSpec("P")

_CHUNK = 1 << 20


@dataclass(frozen=True)
class Sleep:
    seconds: float

    def block(self) -> None:
        time.sleep(self.seconds)

    async def wait(self) -> None:
        await asyncio.sleep(self.seconds)


@dataclass(frozen=True)
class Call:
    """Disk work or a user's function. The async client keeps it off the event loop."""

    function: Callable[[], Any]

    def block(self) -> Any:
        return self.function()

    async def wait(self) -> Any:
        result = await asyncio.to_thread(self.function)
        return await result if inspect.isawaitable(result) else result


@dataclass(frozen=True)
class Send:
    """One HTTP exchange. A body given as a path, and a reply with `save_to`, are streamed."""

    http: Any
    method: str
    path: str
    options: dict[str, Any]
    body: bytes | Path | None = None
    save_to: Path | None = None

    def block(self) -> httpx.Response:
        content = _chunks(self.body) if isinstance(self.body, Path) else self.body
        with self.http.stream(self.method, self.path, content=content, **self.options) as response:
            if self.save_to is None or not response.is_success:
                response.read()
            else:
                with self.save_to.open("wb") as file:
                    file.writelines(response.iter_bytes())
        return cast(httpx.Response, response)

    async def wait(self) -> httpx.Response:
        content = _async_chunks(self.body) if isinstance(self.body, Path) else self.body
        exchange = self.http.stream(self.method, self.path, content=content, **self.options)
        async with exchange as response:
            if self.save_to is None or not response.is_success:
                await response.aread()
            else:
                with self.save_to.open("wb") as file:
                    async for chunk in response.aiter_bytes():
                        file.write(chunk)
        return cast(httpx.Response, response)


Steps = Generator[Sleep | Call | Send, Any, T]


def call(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Steps[T]:
    return cast(T, (yield Call(functools.partial(function, *args, **kwargs))))


def blocking(
    method: Callable[Concatenate[Owner, P], Steps[T]],
) -> Callable[Concatenate[Owner, P], T]:
    def drive(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = method(owner, *args, **kwargs)
        try:
            effect = next(steps)
            while True:
                try:
                    result = effect.block()
                except BaseException as error:  # Ctrl-C too, so that the steps can save shots
                    effect = steps.throw(error)
                else:
                    effect = steps.send(result)
        except StopIteration as stop:
            return cast(T, stop.value)

    _describe(drive, method)
    return drive


def awaitable(
    method: Callable[Concatenate[Owner, P], Steps[T]],
) -> Callable[Concatenate[Owner, P], Coroutine[Any, Any, T]]:
    async def drive(owner: Owner, /, *args: P.args, **kwargs: P.kwargs) -> T:
        steps = method(owner, *args, **kwargs)
        try:
            effect = next(steps)
            while True:
                try:
                    result = await effect.wait()
                except BaseException as error:
                    effect = steps.throw(error)
                else:
                    effect = steps.send(result)
        except StopIteration as stop:
            return cast(T, stop.value)

    _describe(drive, method)
    return drive


def _describe(driver: Any, method: Any) -> None:
    """Make `help` show the public name, and the result in place of the steps."""
    functools.update_wrapper(driver, method)
    driver.__name__ = driver.__qualname__ = method.__name__.lstrip("_")
    signature = inspect.signature(method)
    result = get_args(signature.return_annotation)[-1]
    driver.__signature__ = signature.replace(return_annotation=result)


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(_CHUNK), b"")


async def _async_chunks(path: Path) -> AsyncIterator[bytes]:
    for chunk in _chunks(path):
        yield chunk
