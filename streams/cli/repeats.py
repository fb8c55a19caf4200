"""A flag that is given twice. Left to itself, the parser keeps the last value and says nothing of the first."""

from copy import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from ckf.errors import InputError
from streams.cli.terminal import say

_SOURCES = "events_topic", "actions", "items"
"""Dropping one of these would drop data. Of other flags, a script may well append an override."""


class CommandWithoutRepeats(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [
            copy(option)
            for option in self.params
            if isinstance(option, TyperOption) and not (option.multiple or option.is_flag)
        ]
        for option in single:
            option.multiple = True
        collecting = copy(self)
        collecting.params = [*self.params, *single]  # Of two options with one flag, the parser heeds the later.
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            if len(set(given.get(option.name or "", ()))) > 1:
                twice = f"{option.opts[0]} is given twice with different values"
                if option.name in _SOURCES:
                    raise InputError(f"{twice}, and takes one: remove one")
                say(f"warning: {twice}, and the last one counts")
        return super().parse_args(ctx, args)
