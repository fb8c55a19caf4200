"""A model's whole state at rest: an export's folder, or a saved filter's file. docs/exports.md has the formats."""

import os
from pathlib import Path

from ckf.snapshots.export import Export
from ckf.snapshots.exporting import check_destination, write_export
from ckf.snapshots.saved import SavedFilter
from ckf.snapshots.snapshot import Chunk, Snapshot

__all__ = ["Chunk", "Snapshot", "check_destination", "open_snapshot", "write_export"]


def open_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    """Every byte is checked here, so nothing is built on a snapshot that turns out to be damaged further on."""
    return Export(Path(path)) if Path(path).is_dir() else SavedFilter(Path(path))
