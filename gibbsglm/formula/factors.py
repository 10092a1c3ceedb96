"""The objects through which patsy evaluates the factors of a trend. They follow patsy's factor protocol."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import patsy
from patsy.categorical import CategoricalSniffer, guess_categorical

from gibbsglm.formula import limits
from gibbsglm.formula.interpreter import interpret
from gibbsglm.formula.parsing import Factor
from gibbsglm.formula.settings import Frame

State = dict[str, Any]

KEEP_MISSING = patsy.NAAction(NA_types=[])


def with_numbers(frame: Frame, names: Collection[str]) -> Frame:
    """A frame in which some categorical variables hold the numbers that label their classes."""
    return {**frame, **{name: np.array(np.asarray(frame[name]).tolist()) for name in names}} if names else frame


class LiveFactor(patsy.EvalFactor):
    """A factor that the user has typed, which patsy runs as Python. It sees the variables `numbers` as numbers."""

    def __init__(self, factor: Factor, numbers: Collection[str]) -> None:
        super().__init__(factor.code, factor.origin)
        self.numbers = numbers

    def memorize_chunk(self, state: State, which_pass: int, data: Frame) -> None:
        super().memorize_chunk(state, which_pass, with_numbers(data, self.numbers))

    def eval(self, state: State, data: Frame) -> Any:
        return super().eval(state, with_numbers(data, self.numbers))

    def outermost(self, state: State) -> object:
        """The transform that makes the whole factor, if one does."""
        call = ast.parse(state["eval_code"], mode="eval").body
        owner = ast.unparse(call.func).removesuffix(".transform") if isinstance(call, ast.Call) else None
        return state["transforms"].get(owner)


class SavedFactor:
    """A factor from a saved file, which is interpreted. Its state has a transform for each call of one."""

    def __init__(self, factor: Factor, numbers: Collection[str], names: Mapping[str, Any]) -> None:
        self.code, self.tree, self.origin = factor.code, factor.tree, factor.origin
        self.numbers, self.names = numbers, names

    def name(self) -> str:
        return self.code

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SavedFactor) and self.code == other.code

    def __hash__(self) -> int:
        return hash((SavedFactor, self.code))

    def memorize_passes_needed(self, state: State, eval_env: object) -> int:
        """One pass for each transform. In ``bs(center(x))`` the inner one must learn first."""
        state["transforms"] = {}
        for node in reversed(list(ast.walk(self.tree))):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                make = getattr(self.names.get(node.func.id), "__patsy_stateful_transform__", None)
                if make is not None:
                    state["transforms"][node] = make()
        return len(state["transforms"])

    def memorize_chunk(self, state: State, which_pass: int, data: Frame) -> None:
        call, transform = list(state["transforms"].items())[which_pass]
        self._value(call, state, data, {call: transform.memorize_chunk})

    def memorize_finish(self, state: State, which_pass: int) -> None:
        list(state["transforms"].values())[which_pass].memorize_finish()

    def eval(self, state: State, data: Frame) -> Any:
        return self._value(self.tree, state, data, {})

    def outermost(self, state: State) -> object:
        return state["transforms"].get(self.tree)

    def _value(self, tree: ast.expr, state: State, data: Frame, learning: dict[ast.AST, Any]) -> Any:
        learnt = {call: transform.transform for call, transform in state["transforms"].items()}
        try:
            return interpret(tree, self.names, with_numbers(data, self.numbers), learnt | learning)
        except Exception as error:
            raise patsy.PatsyError(f"Error evaluating factor: {type(error).__name__}: {error}", self) from error

    def width(self, sample: Frame) -> int:
        """The most columns that the factor can have, found without making a contrast matrix."""
        state: State = {}
        for which_pass in range(self.memorize_passes_needed(state, None)):
            self.memorize_chunk(state, which_pass, sample)
            self.memorize_finish(state, which_pass)
        value = self.eval(state, sample)
        if not guess_categorical(value):
            return int(np.prod(np.shape(value)[1:]))
        sniffer = CategoricalSniffer(KEEP_MISSING, self.origin)
        sniffer.sniff(value)
        return len(sniffer.levels_contrast()[0])


def check_width(terms: Collection[patsy.Term], sample: Frame) -> None:
    """Refuse a saved trend that multiplies out to more columns than any fit has, before patsy lays them out."""
    factors = {factor for term in terms for factor in term.factors if isinstance(factor, SavedFactor)}
    widths = {factor: factor.width(sample) for factor in factors}
    # Lower terms are counted in full, though patsy drops their share, so leave room for that.
    columns = [np.prod([widths.get(factor, 1) for factor in term.factors], dtype=float) for term in terms]
    if max(columns, default=0) > limits.MAX_COLUMNS or sum(columns) > 2 * limits.MAX_COLUMNS:
        raise limits.too_large()
