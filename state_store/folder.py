"""The data folder: one process at a time, and one application for life."""

import fcntl
import hashlib
import shutil
import socket
import uuid
from pathlib import Path

import msgspec

from state_store.errors import StoreError

FORMAT = 1


class _Versioned(msgspec.Struct):
    format: int


class _Label(_Versioned):
    token: str
    owner: dict[str, str]


class DataFolder:
    """Locks a folder until ``close`` or the end of the process."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables = path / "rocksdb"
        self._label_file = path / "label.json"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / "lock").open("a")
        except OSError as error:
            raise StoreError(f"data folder {path} cannot be written ({error.strerror}): choose another") from None
        try:
            self._take_lock()
            self._label = self._read_label() or _Label(FORMAT, uuid.uuid4().hex, {})
        except StoreError:
            self.close()
            raise

    @property
    def name(self) -> str:
        """The same after a restart, and different for every other folder, copies of this one included."""
        place = f"{self._label.token} {socket.gethostname()} {self.path.resolve()}"
        return hashlib.blake2b(place.encode(errors="replace"), digest_size=8).hexdigest()

    @property
    def lineage(self) -> str:
        """The same wherever the folder is mounted, and for its copies."""
        return hashlib.blake2b(self._label.token.encode(), digest_size=8).hexdigest()

    def check_owner(self, **owner: str) -> None:
        """Refuse if the folder names another."""
        for role, name in owner.items():
            if (found := self._label.owner.get(role, name)) != name:
                raise StoreError(
                    f"data folder {self.path} was left by another cluster or app (its {role} is {found!r}, "
                    f"not {name!r}): choose another folder, or delete this one to rebuild it from the changelog"
                )

    def claim(self, **owner: str) -> None:
        """Record whose state this is."""
        self.check_owner(**owner)
        if owner.keys() <= self._label.owner.keys():
            return
        try:
            if not self._label.owner and self.tables.exists():
                shutil.rmtree(self.tables)  # Tables without a label could be anyone's.
            self._label.owner.update(owner)
            draft = self._label_file.with_suffix(".tmp")
            draft.write_bytes(msgspec.json.encode(self._label))
            draft.replace(self._label_file)
        except OSError as error:
            raise StoreError(f"data folder {self.path} cannot be written ({error.strerror}): free it up") from None

    def close(self) -> None:
        self._lock.close()

    def _take_lock(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                f"data folder {self.path} is in use by another worker: give each worker its own --data-dir"
            ) from None

    def _read_label(self) -> _Label | None:
        try:
            text = self._label_file.read_bytes()
            if (version := msgspec.json.decode(text, type=_Versioned).format) > FORMAT:
                raise StoreError(
                    f"data folder {self.path} has format {version}, newer than this release's {FORMAT}: "
                    "upgrade ckf-streams"
                )
            return msgspec.json.decode(text, type=_Label)
        except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            return None
