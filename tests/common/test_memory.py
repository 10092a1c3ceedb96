import pickle
import weakref

import numpy as np
import pytest

from gibbsglm.common.memory import memory_advice


def test_the_innermost_task_gives_the_advice_and_the_error_travels():
    with pytest.raises(MemoryError, match="while simulating .Unable to allocate.*smaller window") as caught:
        memory_advice("fit")(memory_advice("simulation")(np.empty))(2**58)
    assert "coefficients" not in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_the_error_does_not_keep_the_arrays_of_the_failed_task():
    made = []

    @memory_advice("fit")
    def task():
        design = np.zeros(10)
        made.append(weakref.ref(design))
        raise MemoryError

    with pytest.raises(MemoryError) as caught:
        task()
    assert made[0]() is None
    assert "fitting the model. A fit" in str(caught.value)
