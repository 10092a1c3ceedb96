"""Every kind of fit through every method and keyword that any kind has, also once it has been saved or pickled."""

import itertools
import pickle

import numpy as np
import pandas as pd
from battery.calls import FITTERS, METHODS, call, call_with_each, examples
from battery.kinds import QUICK, AtBackground, as_it_is, every_kind, fixed
from matplotlib.axes import Axes

import gibbsglm as gg


def content(answer):
    """What an answer says, in arrays and text."""
    match answer:
        case pd.DataFrame() | pd.Series():
            table = pd.DataFrame(answer)
            numbers = table.select_dtypes("number")
            return [numbers.to_numpy(float), repr([table.axes, table.drop(columns=list(numbers)).to_numpy().tolist()])]
        case np.ndarray() | gg.Raster():
            return [np.asarray(getattr(answer, "values", answer), float)]
        case gg.Prediction() | gg.Influence():
            return content(answer.summary_frame())
        case dict() | gg.Replicates():
            return [repr(list(answer)), *(part for value in answer.values() for part in content(value))]
        case gg.PointPattern():  # a file lacks the columns that had no role
            return [answer.coords, str(None if answer.marks is None else answer.marks.tolist())]
        case _ if hasattr(type(answer), "to_frame"):
            return content(answer.to_frame())
        case Axes():
            return [answer.get_xlabel(), answer.get_ylabel(), str(len(answer.get_children()))]
    return [str(answer)]


def assert_same(answer, expected, what):
    for part, wanted in zip(content(answer), content(expected), strict=True):
        if isinstance(wanted, str):
            assert part == wanted, what
        else:
            np.testing.assert_allclose(part, wanted, rtol=1e-9, atol=1e-12, err_msg=what)


def copies(result, folder):
    result.save(folder / "copy.zip")
    return {"loaded": gg.load(folder / "copy.zip"), "pickled": pickle.loads(pickle.dumps(result))}


@every_kind(quick=QUICK)
def test_every_method_answers_alike_in_saved_and_pickled_copies(kind, tmp_path):
    others, values = copies(kind.result, tmp_path), examples(kind, tmp_path)
    for method in METHODS:
        expected = call(kind.result, method, values)
        for how, copy in others.items():
            assert_same(call(copy, method, values), expected, f"{method}, {how}")


@every_kind(lambda kind: kind.is_one_fit and kind.make is not gg.mle, quick=QUICK)
def test_copies_predict_at_their_own_points_and_simulate_alike(kind, tmp_path):
    res = kind.result
    for copy in copies(res, tmp_path).values():
        assert str(copy.summary()) == str(res.summary())
        if not isinstance(kind, AtBackground):
            drawn, expected = (own.simulate(rng=1).to_frame() for own in (copy, res))
            pd.testing.assert_frame_equal(drawn, expected[drawn.columns] if kind.make is fixed else expected)
        np.testing.assert_array_equal(copy.predict(copy.model.data), res.predict(res.model.data))
        if isinstance(res, gg.GibbsResults):
            np.testing.assert_array_equal(*(own.predict(res.model.data, "conditional") for own in (copy, res)))
            assert "Field" in kind.formula or (copy.glm_results is None) == (len(res.params) == 0)


@every_kind(quick=QUICK)
def test_every_keyword_works_or_is_refused_with_a_reason(kind, tmp_path):
    """The methods are those of the fit, of its saved copy and of its pickled one, in turn."""
    fits, values = itertools.cycle([kind.result, *copies(kind.result, tmp_path).values()]), examples(kind, tmp_path)
    for method, keywords in METHODS.items():
        call_with_each(next(fits), method, values, keywords)


@every_kind(lambda kind: kind.finish is not as_it_is, quick=QUICK)
def test_every_way_to_fit_works_or_is_refused_with_a_reason(kind, tmp_path):
    model, values = kind.model(), examples(kind, tmp_path)
    for method, keywords in FITTERS.items():
        call_with_each(model, method, values, keywords)
