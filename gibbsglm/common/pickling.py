"""Pickling of objects that may hold a user's lambdas, local classes or modules."""

from __future__ import annotations

from typing import Any


class PicklesByValue:
    """Pickles its state with cloudpickle, so that plain ``pickle`` works whatever the formula captured."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self._state())

    def __setstate__(self, state: bytes) -> None:
        import pickle

        self.__dict__.update(pickle.loads(state))

    def _state(self) -> dict[str, Any]:
        return self.__dict__
