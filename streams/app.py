"""The Faust app. ``ckf worker`` runs it, and so does ``faust -A streams.app worker``, with ``CKF_*`` settings."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import faust
import faust.app
from faust.transport.drivers.confluent import Transport

from ckf.errors import InputError
from ckf.settings import ModelSettings
from streams.configuration import Configuration
from streams.dashboard.routes import Dashboard
from streams.settings import WorkerSettings
from streams.task.batcher import Input
from streams.web.answers import Answers
from streams.web.server import Server, check_exposure
from streams.worker.allocator import reuse_freed_memory
from streams.worker.loop import Worker

_STOP_SECONDS = 8.0
log = logging.getLogger(__name__)
T = TypeVar("T")


class _Job(NamedTuple):
    work: Input
    done: asyncio.Future[None]


class App(faust.App):
    """Faust supervises, serves HTTP and handles the life cycle; confluent-kafka moves the records, in batches."""

    logger = logging.getLogger("faust")

    class BootStrategy(faust.app.BootStrategy):
        enable_kafka = False
        enable_sensors = False

    def __init__(self, settings: WorkerSettings, model: ModelSettings) -> None:
        check_exposure(settings)
        self.ckf = Worker(settings, model)
        super().__init__(
            settings.app_id,
            datadir=self.ckf.folder.path / "faust",
            web_bind=settings.http_host,
            web_port=settings.http_port,
            # Room in the request line for the thousand symbols of a covariance.
            web_application_options={"handler_args": {"max_line_size": 1 << 16}},
            worker_redirect_stdouts=False,
        )
        # Faust needs a transport, though it never starts this one. Its default fails to import with a newer aiokafka.
        self.transport = self.producer_transport = Transport(self.conf.broker, self)
        self.web = server = Server(self, self.ckf)
        Dashboard(settings, model, self._title_of).mount(server.web_app)
        self.failure: Exception | None = None
        self.finished = asyncio.Event()
        self._feeding = False
        self._thread = ThreadPoolExecutor(1, "ckf-worker")
        self._jobs = self.channel(maxsize=1)
        self.agent(self._jobs, name="ckf.learn")(self._learn)
        self.task(self._feed)

    async def on_stop(self) -> None:
        """Finish the commit under way and leave the group. If Kafka does not answer, leave all the same."""
        deadline = self.exit_if_slow()
        self.ckf.stopping.set()
        if self._feeding:
            await self.finished.wait()
        await self._in_thread(self.ckf.close)
        deadline.cancel()
        await super().on_stop()

    def exit_if_slow(self) -> threading.Timer:
        deadline = threading.Timer(_STOP_SECONDS, self._give_up)
        deadline.daemon = True
        deadline.start()
        return deadline

    async def _feed(self) -> None:
        """One batch at a time, so that none is fetched under one assignment and learnt under the next."""
        self._feeding = True
        self.flow_control.resume()  # Faust's own consumer would do this; without it the channel never flows.
        try:
            while not self.ckf.stopping.is_set():
                if work := await self._in_thread(self.ckf.poll):
                    job = _Job(work, self.loop.create_future())
                    await self._jobs.put(job)  # type: ignore[arg-type]
                    await job.done
        except Exception as error:
            self.failure = error
        finally:
            self.finished.set()
        if self.failure and self.in_worker:
            await self.crash(self.failure)

    async def _learn(self, jobs: faust.StreamT[_Job]) -> None:
        async for job in jobs:
            try:
                await self._in_thread(self.ckf.process, job.work)
                job.done.set_result(None)
            except Exception as error:
                job.done.set_exception(error)

    def _title_of(self, item: str) -> str | None:
        entry = Answers(view).entry(item) if (view := self.ckf.view) else None
        return entry.title if entry else None

    async def _in_thread(self, call: Callable[..., T], *arguments: Any) -> T:
        return await self.loop.run_in_executor(self._thread, call, *arguments)

    def _give_up(self) -> None:
        log.warning(
            "stopping without waiting further (%s); what is not committed will be read again",
            self.failure or self.ckf.status.activity,
        )
        os._exit(1 if self.failure else 0)


def run(settings: WorkerSettings, model: ModelSettings) -> None:
    """Work until SIGTERM or SIGINT, or raise what ended the worker."""
    reuse_freed_memory()
    asyncio.run(_run(settings, model))


async def _run(settings: WorkerSettings, model: ModelSettings) -> None:
    app = App(settings, model)
    signalled = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, signalled.set)
    try:
        await app.start()
    except OSError as error:
        where = f"{settings.http_host}:{settings.http_port}"
        raise InputError(f"cannot serve on {where} ({error.strerror}): choose another --http-port") from None
    endings = [asyncio.create_task(event.wait()) for event in (signalled, app.finished)]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    app.exit_if_slow()  # Never cancelled, so that it also covers the web server and the threads that are still joined.
    await app.stop()
    if app.failure:
        raise app.failure


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(name)
    configuration = Configuration()
    globals()["app"] = App(configuration.worker(), configuration.model())
    return globals()["app"]
