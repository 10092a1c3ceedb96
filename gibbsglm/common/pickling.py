"""Pickling of objects that may hold a user's lambdas, local classes or modules."""

from __future__ import annotations

from typing import ClassVar


class PicklesByValue:
    """Pickles its state with cloudpickle, so that plain ``pickle`` works whatever the formula captured."""

    _rebuilt: ClassVar[tuple[str, ...]] = ()  # cached properties that are too large to carry along

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps({name: own for name, own in vars(self).items() if name not in self._rebuilt})

    def __setstate__(self, state: bytes) -> None:
        import pickle

        self.__dict__.update(pickle.loads(state))
