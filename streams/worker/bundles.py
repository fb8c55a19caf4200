"""Many items' rows, or their evidence, in one record. docs/architecture.md has the layout."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ckf.errors import InputError
from ckf.events import Floats, Indices
from ckf.models.family import Part
from ckf.models.model import Model
from ckf.numerics.spans import Spans
from streams.formats import PACKED, packing, too_new

# Valid UTF-8, so that a release that takes the key for an item's id gets as far as the version, and names that.
_PREFIX = "\U0010ffff".encode()
_HEADER = struct.Struct("<BIIIq")
_LENGTH = np.dtype("<u2")
_MOST_BYTES = 400_000


class Bundle(NamedTuple):
    ids: Spans
    rows: Spans
    """Packed."""
    number: int = 0
    """Of two bundles that hold an item, the one with the higher number counts."""
    published: int = 0
    """How many rows it has in the topic. A worker's folder leaves out those that are outdated."""


def key_of(index: int) -> bytes:
    return b"%b%08x" % (_PREFIX, index)


def index_of(key: bytes) -> int:
    return int(key[len(_PREFIX) :], 16)


def is_bundle(key: bytes, value: bytes | None) -> bool:
    """An item of format 1 may have any key, but it is never deleted."""
    return key.startswith(_PREFIX) and (value is None or value[0] >= PACKED)


def portions(model: Model, part: Part, ids: Spans) -> Iterator[slice]:
    """Cuts that keep each record well below Kafka's usual limit."""
    most = max(1, _MOST_BYTES // (packing(model, part).size + _LENGTH.itemsize + int(ids.lengths.max(initial=0))))
    return (slice(start, start + most) for start in range(0, ids.size, most))


def encode(
    model: Model, part: Part, ids: Spans, rows: Floats, which: Indices, number: int = 0, published: int = 0
) -> bytes:
    """The bundle of ``rows[which]``, which have these ids."""
    layout, lengths = packing(model, part), ids.lengths
    packed = np.empty(ids.size * layout.size, np.uint8)
    layout.pack(rows, which, packed, np.arange(ids.size) * layout.size)
    header = _HEADER.pack(PACKED, ids.size, layout.size, published or ids.size, number)
    return b"".join([header, packed.data, lengths.astype(_LENGTH).data, ids.joined()])


def decode(model: Model, part: Part, value: bytes) -> Bundle:
    if value[0] != PACKED:
        raise too_new("a bundle of rows", value[0], PACKED)
    _, count, size, published, number = _HEADER.unpack_from(value)
    text = np.frombuffer(bytearray(value), np.uint8)
    edges = _HEADER.size + np.arange(count + 1) * size
    ids_at = edges[-1] + count * _LENGTH.itemsize
    ids = Spans.cut(text[ids_at:], text[edges[-1] : ids_at].view(_LENGTH)) if ids_at <= len(text) else None
    if ids is None or size != packing(model, part).size or ids.lengths.sum() != len(ids.text):
        raise InputError("a bundle of rows does not fit the model: start with the settings that wrote it")
    return Bundle(ids, Spans(text, edges[:-1], edges[1:]), number, published)
