import inspect

import pytest

from gibbsglm.common.keywords import naming_keywords


def test_an_unknown_keyword_is_answered_with_the_right_one():
    def plain(r, reach=2):
        return r * reach

    ring = naming_keywords(plain, "Ring", {"r": ["radius"]}, {"colour": "Rings have none."})
    assert ring(3, reach=4) == 12
    assert inspect.signature(ring) == inspect.signature(plain)
    with pytest.raises(TypeError, match=r"Ring has no argument 'radius'. Use r=. It is Ring\(r, reach\)"):
        ring(radius=1)
    with pytest.raises(TypeError, match="Did you mean 'reach'"):
        ring(1, reech=1)
    with pytest.raises(TypeError, match="Rings have none"):
        ring(1, colour=1)
