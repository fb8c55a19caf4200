"""Eight bytes that stand for an item's id, where the items that a user has met are stored."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

FINGERPRINT = np.dtype("<u8")
Fingerprints = NDArray[np.uint64]


def fingerprints(items: Iterable[str]) -> Fingerprints:
    """Stored state depends on these very values.

    >>> fingerprints(["alien"]).tobytes().hex()
    '136cce50541be72e'
    """
    return np.frombuffer(b"".join(map(fingerprint, items)), FINGERPRINT)


def fingerprint(item: str) -> bytes:
    return hashlib.blake2b(item.encode(errors="surrogatepass"), digest_size=FINGERPRINT.itemsize).digest()
