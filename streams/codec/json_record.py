"""The small stored records: a byte for the version, and then JSON."""

from typing import Self

import msgspec

from streams.codec.migrations import check_version


class JsonRecord(msgspec.Struct, frozen=True):
    def encode(self) -> bytes:
        return b"\x01" + msgspec.json.encode(self)

    @classmethod
    def decode(cls, value: bytes) -> Self:
        check_version(value, f"a stored {cls.__name__}")
        return msgspec.json.decode(value[1:], type=cls)
