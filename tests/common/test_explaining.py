import inspect
from typing import ClassVar

import pytest

from gibbsglm.common.explaining import Explaining


class Shape(Explaining):
    _lacks: ClassVar = {"volume depth=": "It is flat.", "corners": "It is round."}

    def scaled(self, by=1):
        return by

    @property
    def broken(self):
        return self.by


class Disc(Shape):
    _lacks: ClassVar = {"corners": "Discs have none.", "scaled.depth=": "Scale a ball."}


def test_a_missing_name_gets_the_reason_of_the_nearest_class():
    for name, reason in {"volume": "Disc has no volume. It is flat", "corners": "Discs have none"}.items():
        with pytest.raises(AttributeError, match=reason):
            getattr(Disc(), name)
    with pytest.raises(AttributeError, match="no attribute 'by'"):
        _ = Disc().broken


def test_an_unknown_keyword_gets_its_reason():
    assert Disc().scaled(by=2) == 2 and list(inspect.signature(Disc().scaled).parameters) == ["by"]
    for shape, reason in {Shape: "It is flat", Disc: "Scale a ball"}.items():
        with pytest.raises(TypeError, match=f"scaled has no argument 'depth'. {reason}"):
            shape().scaled(depth=1)
