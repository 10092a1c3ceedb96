import struct

import pytest
import shapely
from helpers import ELL

from gibbsglm.storage.shapes import read_shape

PARTS = [ELL, shapely.Point(1, 2, 3), shapely.MultiLineString([[(0, 0), (1, 1)]]), shapely.MultiPoint([(0, 1), (2, 3)])]


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("shape", [*PARTS, shapely.GeometryCollection([shapely.GeometryCollection(PARTS), ELL])])
def test_every_kind_of_shape_is_read(shape, order):
    assert read_shape(shapely.to_wkb(shape, byte_order=order)).equals_exact(shape, 0)


def test_collections_nested_deeply_enough_to_crash_geos_are_refused():
    def collection(count):
        return struct.pack("<BII", 1, 7, count)

    with pytest.raises(ValueError, match="nested too deeply"):
        read_shape(collection(5) + b"".join(part.wkb for part in PARTS) + collection(1) * 200_000 + ELL.wkb)
