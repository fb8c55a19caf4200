"""Settings gathered from a TOML file, then ``CKF_*`` variables, then flags. The later source wins."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ckf.errors import InputError
from ckf.files.options import ReadOptions
from ckf.settings import ModelSettings, model_settings
from streams.settings import WorkerSettings

TABLES = ("fields", "only", "kafka", "registry")
_NAMES = {name for struct in (WorkerSettings, ModelSettings, ReadOptions) for name in struct.__struct_fields__}
# Kubernetes sets these for every service whose name starts with "ckf".
_SERVICE_LINK = re.compile(r"CKF_(\w+_)?(SERVICE_(HOST|PORT)\w*|PORT_\d+_(TCP|UDP)\w*)")

S = TypeVar("S", bound=msgspec.Struct)


class Configuration:
    def __init__(
        self, file: Path | None = None, flags: Mapping[str, Any] | None = None, environ: Mapping[str, str] = os.environ
    ) -> None:
        self.values: dict[str, Any] = {}
        if file := file or (Path(environ["CKF_CONFIG"]) if environ.get("CKF_CONFIG") else None):
            for name, value in _read_toml(file).items():
                self._set(name.replace("-", "_"), value, f"{name!r} in {file}")
        for variable, name, value in _variables(environ):
            self._set(name, value, variable)
        for name, value in (flags or {}).items():
            if value is not None:
                self._set(name, value, name)

    def worker(self) -> WorkerSettings:
        return self._convert(WorkerSettings)

    def reading(self) -> ReadOptions:
        return self._convert(ReadOptions)

    def model(self, **defaults: Any) -> ModelSettings:
        return model_settings(**{**defaults, **self._given(ModelSettings)})

    def _set(self, name: str, value: Any, origin: str) -> None:
        if name not in _NAMES:
            close = difflib.get_close_matches(name, sorted(_NAMES), n=1)
            remedy = f"did you mean {close[0]}?" if close else "remove it; docs/settings.md lists the settings"
            raise InputError(f"unknown setting {origin}: {remedy}")
        if name in TABLES:
            if not isinstance(value, dict):
                raise InputError(f"setting {origin} must be a table: write [{name}] with one entry per line")
            value = {**self.values.get(name, {}), **dict(_flatten(value))}
        self.values[name] = value

    def _given(self, struct: type[msgspec.Struct]) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name in struct.__struct_fields__}

    def _convert(self, struct: type[S]) -> S:
        try:
            return msgspec.convert(self._given(struct), struct, strict=False)
        except msgspec.ValidationError as error:
            if isinstance(error.__cause__, InputError):
                raise error.__cause__ from None
            problem, _, name = str(error).partition(" - at `$.")
            raise InputError(f"setting {name.rstrip('`')} is not valid ({problem}): see docs/settings.md") from None


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"settings file {file} cannot be read ({error.strerror}): check --config") from None
    except UnicodeDecodeError:
        raise InputError(f"settings file {file} is not UTF-8: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"settings file {file} is not valid TOML: {error}") from None


def _variables(environ: Mapping[str, str]) -> Iterator[tuple[str, str, Any]]:
    for variable, value in environ.items():
        if not variable.startswith("CKF_") or variable == "CKF_CONFIG" or not value:
            continue
        if _SERVICE_LINK.fullmatch(variable) or (variable.endswith("_PORT") and value.startswith("tcp://")):
            continue
        name = variable.removeprefix("CKF_").lower()
        table, _, entry = name.partition("_")
        if name == "only" and "=" in value:  # A variable's name cannot spell a field's case, dots and underscores.
            yield variable, name, dict([value.split("=", 1)])
        elif table == "only":
            raise InputError(f"{variable} is not understood: write CKF_ONLY=NAME=VALUE")
        elif table in TABLES and entry:
            yield variable, table, {entry.replace("_", "."): value}
        else:
            yield variable, name, value


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads an unquoted ``sasl.password`` as a nested table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            entries = value if isinstance(value, list) else [value]
            yield prefix + name, ",".join(str(one).lower() if isinstance(one, bool) else str(one) for one in entries)
