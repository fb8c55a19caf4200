"""An export's manifest. It is written last, and vouches for itself and for every other file."""

import hashlib
import json
from pathlib import Path
from typing import Any, Self

import msgspec

from ckf.errors import InputError
from ckf.snapshots.snapshot import refuse_newer

FORMAT = 1
MANIFEST, CATALOGUE = "manifest.json", "catalogue.jsonl"
TABLES = {"user": "users.parquet", "item": "items.parquet"}
FILES = (*TABLES.values(), CATALOGUE)
SCRATCH = "export.partial"
"""A folder inside the export, which is there until the manifest is."""

REMEDY = "copy it again, or make a new export"


class Seal(msgspec.Struct, frozen=True):
    size: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> Self:
        with path.open("rb") as file:
            return cls(path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    row_format: int
    users: int
    items: int
    latest: float | None
    source: dict[str, Any]
    settings: dict[str, Any]
    coordinates: dict[str, list[str]]
    files: dict[str, Seal]
    shared: bytes

    def encode(self) -> bytes:
        fields = msgspec.json.decode(msgspec.json.encode(self))
        return msgspec.json.format(msgspec.json.encode(fields | {"digest": _digest(fields)})) + b"\n"


def verified(folder: Path) -> tuple[Manifest, str]:
    """The manifest and its digest, if the export is whole."""
    if not (folder / MANIFEST).is_file():
        if (folder / SCRATCH).exists():
            raise InputError(f"the export in {folder} was interrupted or is still being written: wait, or export again")
        raise InputError(f"{folder} has no {MANIFEST}, so it is not a whole export: give the folder of ckf export")
    try:
        fields = json.loads((folder / MANIFEST).read_bytes())
        refuse_newer(folder, fields["format"], FORMAT)
        if (digest := fields.pop("digest")) != _digest(fields):
            raise InputError(f"{folder / MANIFEST} has changed since it was written: {REMEDY}")
        manifest = msgspec.convert(fields, Manifest)
        seals = {folder / name: manifest.files[name] for name in FILES}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{folder / MANIFEST} is not an export's manifest, or is damaged: {REMEDY}") from error
    for path, seal in seals.items():
        if not path.is_file():
            raise InputError(f"{path} is missing from the export: {REMEDY}")
        if (size := path.stat().st_size) != seal.size:
            raise InputError(f"{path} has {size:,} bytes, but was written with {seal.size:,}: {REMEDY}")
    for path, seal in seals.items():
        if Seal.of(path) != seal:
            raise InputError(f"{path} has changed since it was written: {REMEDY}")
    return manifest, digest


def _digest(fields: dict[str, Any]) -> str:
    """Of the values, so that other line ends or indentation do no harm."""
    return hashlib.sha256(json.dumps(fields, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
