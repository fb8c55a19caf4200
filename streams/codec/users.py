"""The records of the users' changelog: rows with the items that each user has seen, and delete markers.

After a user's numbers comes their tail: the count of their full pages of seen items, then the page being filled. Full
pages are records of their own, so that a user's row stays small however much they see.
"""

import struct
from collections.abc import Callable, Mapping

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.model import Model
from ckf.numerics.compilation import entry_point
from ckf.numerics.spans import Spans, Text
from ckf.seen_items import FINGERPRINT, Fingerprints
from streams.codec.json_record import JsonRecord
from streams.codec.rows import RESERVED, PackedRows, Rows, pack_rows

_PAGE_COUNT = struct.Struct("<I")
_COUNT_BYTES, _PRINT_BYTES = _PAGE_COUNT.size, FINGERPRINT.itemsize
PAGE_BYTES = 128 * _PRINT_BYTES
MARKER_PREFIX = RESERVED + _PAGE_COUNT.pack(2**32 - 1)
"""With the user's id, the key of a delete marker: that of a page which no user reaches."""


class DeleteMarker(JsonRecord, frozen=True):
    """Where the events topic ended when a user was deleted. Their events before that must not bring them back."""

    topic_id: str
    offsets: dict[int, int]


class PackedUsers:
    """The records of some users, given the tails that they had, and the fingerprints to add. A new user has no tail."""

    def __init__(self, model: Model, ids: Spans, rows: Floats, tails: Spans, added: Spans) -> None:
        kept = np.maximum(tails.lengths, _COUNT_BYTES)
        self._ids, self._packed = ids, pack_rows(model, "user", rows, kept + added.lengths)
        self._tail_sizes = kept + added.lengths
        text, at = self._packed.text, self._packed.stops - self._tail_sizes
        text[at[tails.lengths == 0, None] + np.arange(_COUNT_BYTES)] = 0
        tails.paste(text, at)
        added.paste(text, at + kept)

    def records(self, which: Indices) -> Mapping[bytes, bytes | None]:
        """These users' rows, and the pages that they have just filled."""
        rows = PackedRows(self._ids.take(which), self._packed.take(which))
        if not len(full := which[self._tail_sizes[which] > PAGE_BYTES]):
            return rows
        records: Rows = dict(zip(rows, rows.values(), strict=True))
        for key, tail_size in zip(self._ids.take(full).strings(), self._tail_sizes[full].tolist(), strict=True):
            row = records[key] or b""
            (pages,), rest = _PAGE_COUNT.unpack_from(row, len(row) - tail_size), row[_COUNT_BYTES - tail_size :]
            while len(rest) >= PAGE_BYTES:
                records[_page_key(key, pages)] = b"\x01" + rest[:PAGE_BYTES]
                pages, rest = pages + 1, rest[PAGE_BYTES:]
            records[key] = row[:-tail_size] + _PAGE_COUNT.pack(pages) + rest
        return records


def newly_seen(tails: Spans, users: Indices, fingerprints: Fingerprints, items: Indices) -> Spans:
    """For each user, the fingerprints of these events' items, unless their tail has them already."""
    pairs = np.sort(users * len(fingerprints) + items)
    users, items = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], max(1, len(fingerprints)))
    prints, new = fingerprints[items], np.ones(len(items), bool)
    _strike_known(new, prints.view(np.uint8), *tails.take(users))
    return Spans.cut(prints[new].view(np.uint8), np.bincount(users[new], minlength=tails.size) * _PRINT_BYTES)


def page_keys(key: bytes, tail: bytes) -> list[bytes]:
    return [_page_key(key, page) for page in range(_PAGE_COUNT.unpack_from(tail)[0])]


def seen_items(key: bytes, tail: bytes, read: Callable[[bytes], bytes | None]) -> Fingerprints:
    """Of the user with this key and tail. ``read`` gives another record of their partition."""
    pages = (read(page) or b"" for page in page_keys(key, tail))
    return np.frombuffer(b"".join([*(page[1:] for page in pages), tail[_COUNT_BYTES:]]), FINGERPRINT)


def _page_key(user: bytes, page: int) -> bytes:
    return RESERVED + _PAGE_COUNT.pack(page) + user


def strike_known(new: np.ndarray, prints: Text, text: Text, starts: Indices, stops: Indices) -> None:
    for index in range(len(new)):
        for at in range(starts[index] + _COUNT_BYTES, stops[index] - _PRINT_BYTES + 1, _PRINT_BYTES):
            same = 0
            while same < _PRINT_BYTES and text[np.uint64(at + same)] == prints[np.uint64(index * _PRINT_BYTES + same)]:
                same += 1
            if same == _PRINT_BYTES:
                new[index] = False
                break


_strike_known = entry_point(strike_known)
