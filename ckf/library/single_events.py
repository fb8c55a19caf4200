"""One event at a time. Making columns of it, and checking them, would take longer than learning it."""

import numpy as np

from ckf.coercion import Id
from ckf.errors import InputError
from ckf.events import Events
from ckf.library.arguments import PLAIN_NUMBERS, is_plain
from ckf.memory_store import ItemTable, Table
from ckf.models.model import Forecast, Learnt, Model

_LARGEST = 1e300
"""A larger whole number may not fit a float."""


class SingleEvents:
    """It gives the same bits as a batch. Each call may overwrite the last one's result."""

    def __init__(self, model: Model, users: Table, items: ItemTable) -> None:
        self._model, self._users, self._items = model, users, items
        self._first_sides = items if model.kind.users_are_items else users
        self._kernels = model.single_event()
        self._event = Events(*np.zeros((2, 1), np.int64), *np.zeros((3, 1)))
        self._levels = set(model.scale.levels.tolist()) if model.scale else set()
        if not model.kind.has_values:
            self._levels = {1.0}

    def takes(self, item: Id | None, value: float | None, home: float) -> bool:
        """Whether nothing is missing or in need of conversion. Any other event is left to a batch of one."""
        kind = self._model.kind
        if (item is None and kind.has_items) or not isinstance(home, PLAIN_NUMBERS) or home not in (0, 1, -1):
            return False
        if value is None:
            return not kind.has_values
        return isinstance(value, PLAIN_NUMBERS) and (
            value in self._levels or (kind.continuous and -_LARGEST < value < _LARGEST)
        )

    def learn(self, user: str, item: str, value: float, time: float, home: float) -> Learnt:
        """An event that it ``takes``, at a time that ``is_plain``."""
        event, users, items = self._event, self._users, self._items
        event.value[0], event.time[0], event.home[0] = value, time, home
        if value not in self._levels and not self._model.accepts(event.value)[0]:
            raise InputError(self._model.objection(float(value)))
        event.user[0], event.item[0] = self._first_sides.slot_of(user), items.slot_of(item)
        if self._kernels:
            learnt = self._kernels.learn(event, users.rows, items.rows, items.shared)
        else:
            among = items.all_items
            learnt = self._model.learn(event, users.rows, among.rows, items.shared, checked=True, among=among)
        items.changed(event.item)
        return learnt

    def predict(self, user: str, item: str, time: float) -> Forecast | None:
        """None if there is no quicker way than the usual one."""
        event, users, items = self._event, self._users, self._items
        if not (self._kernels and user in users.slots and item in items.slots and is_plain(time)):
            return None
        event.user[0], event.item[0], event.time[0] = users.slots[user], items.slots[item], time
        return self._kernels.predict(event, users.rows, items.rows, items.shared)
