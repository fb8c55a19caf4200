"""Results on standard output, and messages and progress on standard error."""

import sys
from datetime import UTC, datetime, timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ckf.files.rejections import printable
from streams.logs import redact

_EPOCH = datetime.fromtimestamp(0, UTC)


def show(line: str) -> None:
    print(line.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))


def moment(seconds: float) -> str:
    try:
        return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"{seconds:g}"


def say(line: str) -> None:
    print(printable(redact(line)), file=sys.stderr, flush=True)


def progress_bar() -> Progress:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    return Progress(*columns, console=console, refresh_per_second=4, redirect_stdout=False)
