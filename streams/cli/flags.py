"""Flags made from the settings' declarations."""

import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import msgspec
import typer

from ckf.errors import InputError
from ckf.files.options import ReadOptions
from ckf.settings import PRESETS, ModelSettings
from streams.configuration import TABLES, Configuration
from streams.settings import WorkerSettings

Command = Callable[..., None]


class Group(NamedTuple):
    title: str
    struct: type[msgspec.Struct]
    names: tuple[str, ...]


_CONNECTION = (
    "brokers",
    "app_id",
    "events_topic",
    "partitions",
    "replication_factor",
    "kafka",
    "token_callback",
    "fields",
)
_NOT_FLAGS = ("http_token",)  # Anyone on the machine can read a command line.
MODEL = Group(
    "Model",
    ModelSettings,
    ("preset", "dim", "scale", "inference", "no_drift", "choices", "features", "one_vote", "seed"),
)
READING = Group("Reading the file", ReadOptions, ReadOptions.__struct_fields__)
CONNECTION = Group("Kafka", WorkerSettings, _CONNECTION)
WORKER = Group(
    "Worker",
    WorkerSettings,
    tuple(name for name in WorkerSettings.__struct_fields__ if name not in _CONNECTION + _NOT_FLAGS),
)
_METAVARS = {
    "scale": "MIN:MAX:STEP",
    "inference": "ascent|moment",
    "brokers": "HOST:PORT",
    "dim": "N",
    "seed": "N",
    "token_callback": "MODULE:FUNCTION",
}


def with_settings(*groups: Group) -> Callable[[Command], Command]:
    """Give a command these groups' flags and ``--config``, and pass them to it as its first argument."""

    def decorate(command: Command) -> Command:
        generated = [parameter for group in groups for parameter in _parameters(group)]
        config = typer.Option(metavar="FILE", help="A TOML file of settings. CKF_* variables and flags override it.")
        own = list(inspect.signature(command).parameters.values())[1:]

        @functools.wraps(command)
        def run(config: Path | None, **given: Any) -> None:
            flags = {parameter.name: _value(parameter.name, given.pop(parameter.name)) for parameter in generated}
            command(Configuration(config, flags), **given)

        parameters = [*own, _parameter("config", Path | None, config), *generated]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameters(group: Group) -> Iterator[inspect.Parameter]:
    fields = {field.name: field for field in msgspec.structs.fields(group.struct)}
    for name in group.names:
        field, kind = fields[name], get_args(fields[name].type)[0]
        description = get_args(field.type)[1].description
        description += f" One of {', '.join(PRESETS)}." if name == "preset" else ""
        has_default = group is not MODEL and field.default not in (None, False, msgspec.NODEFAULT)
        option = typer.Option(
            "--" + name.replace("_", "-"),
            help=description,
            metavar=None if kind is bool else "NAME=VALUE" if name in TABLES else _METAVARS.get(name, "VALUE"),
            show_default=str(field.default) if has_default else False,
            rich_help_panel=group.title,
        )
        # Values stay text here: the settings convert and check them, whichever source they come from.
        yield _parameter(
            name, bool | None if kind is bool else list[str] | None if name in TABLES else str | None, option
        )


def _parameter(name: str, kind: Any, option: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])


def _value(name: str, given: Any) -> Any:
    if name in TABLES and given:
        if not all("=" in entry for entry in given):
            raise InputError(f"--{name} takes NAME=VALUE: add the equals sign")
        table: dict[str, str] = {}
        for key, _, value in (entry.partition("=") for entry in given):
            if table.setdefault(key, value) != value:
                raise InputError(f"--{name} {key} is given twice with different values: give it once")
        return table
    return given or None
