"""Which items each user has met, kept as a worker keeps them: by fingerprint."""

from collections.abc import Iterable, Sequence

import numpy as np

from ckf.fingerprints import FINGERPRINT, Fingerprints, fingerprint, fingerprints


class History:
    def __init__(self) -> None:
        self._met: dict[str, bytes] = {}
        self._slots: dict[int, int] = {}
        self._known = 0

    def add(self, users: Iterable[str], items: Iterable[str]) -> None:
        for user, mark in zip(users, map(fingerprint, items), strict=True):
            if mark not in (met := self._met.get(user, b"")):
                self._met[user] = met + mark

    def restore(self, users: Iterable[str], rated: Iterable[Fingerprints]) -> None:
        self._met.update(zip(users, (met.tobytes() for met in rated), strict=True))

    def packed(self, users: Iterable[str]) -> list[bytes]:
        return [self._met.get(user, b"") for user in users]

    def slots(self, user: str, item_ids: Sequence[str]) -> list[int]:
        """The places of the user's items in ``item_ids``, which may only grow from call to call."""
        new = range(self._known, len(item_ids))
        self._slots.update(zip(fingerprints(item_ids[new.start :]).tolist(), new, strict=True))
        self._known = new.stop
        met = np.frombuffer(self._met.get(user, b""), FINGERPRINT).tolist()
        return [self._slots[mark] for mark in met if mark in self._slots]
