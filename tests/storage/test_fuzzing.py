"""Whatever is done to a saved file, loading it gives a result or a StorageError, and does so quickly.

The test is short. ``python tests/storage/test_fuzzing.py SECONDS [SEED]`` goes on for that much processor time.
"""

import collections
import copy
import functools
import io
import itertools
import json
import random
import sys
import tarfile
import tempfile
import time
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gibbsglm as gg

SAVED = Path(__file__).parents[1] / "saved"
TAGS = (
    "float tuple dict array objects categorical series frame time date geometry module class term function shared box "
    "polygon raster large_raster distance zones range index packed"
)
ODD_VALUES = [
    *(None, True, 0, -1, 1, 3, 10**9, 10**30, 0.5, -2.5, 1e308, 1e-308, "", "x", "eval", "os", "numpy", [], [[]], {}),
    *({"float": "nan"}, {"float": "inf"}, {"array": 0}, {"shared": 0}, {"module": "numpy"}, {"class": "Strauss"}),
    *({"dict": []}, {"series": [1.0, 10**9, None]}, {"frame": [[], 10**9, []]}, {"function": "open"}),
    *({"range": [0, 10**8, None]}, {"index": [[], []]}, {"packed": {"array": 0}}),
    {"term": ["PairSpline", {"dict": [["reach", 1], ["k", 10**5]]}]},
]
ATOMS = "x y elev soil type r ra rs tab img np gg t S Q C I eval open __import__ 0 1 -1 2.5 99 10**9 1e300 'x' None"
CALLS = (
    "I C Q center bs cr cc te poly s offset log max min abs float Strauss PairPiece PairSpline Pairwise MultiStrauss "
    "Geyer Softcore Ord gg.Strauss np.arange np.linspace np.array np.zeros_like np.where np.isin np.power np.round "
    "np.clip np.stack np.load Treatment ContrastMatrix img t S eval getattr"
)
KEYWORDS = "k df degree knots levels key out where dtype shape num axis r reach"
FORMS = (
    *("({} + {})", "({} * {})", "({} ** {})", "({} % {})", "({} < {})", "({} in {})", "({} or {})", "[{}, {}]"),
    *("{}[{}]", "{}[{}:, None]", "np.c_[{}, {}]", "(lambda d={}: {})", "{{{}: {}}}", "[{} for d in {}]"),
    "({}).__class__({})",
)


@functools.cache
def originals():
    """The entries of each kept file: those of every kind of result and version, and those of every kind of formula."""

    def entries(content):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}

    with tarfile.open(SAVED / "version1-formulas.tar.xz") as corpus:
        formulas = [corpus.extractfile(entry).read() for entry in corpus if entry.name.endswith(".zip")]
    kinds = [path.read_bytes() for path in sorted(SAVED.glob("*.zip"))]
    for path in sorted(SAVED.glob("version?.tar.xz")):
        with tarfile.open(path) as kept:
            kinds += [kept.extractfile(entry).read() for entry in kept if entry.name.endswith(".zip")]
    return list(map(entries, kinds)), [entries(content) for content in formulas if b'{"function"' not in content]


def slots(node):
    """Every place in a JSON value, as its container and its key."""
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from slots(node[key])


def mutate_manifest(entries, rng):
    manifest = json.loads(entries["manifest.json"])
    for _ in range(rng.choice([1, 1, 2, 4])):
        places = list(slots(manifest))
        (container, key), (other, other_key) = rng.choice(places), rng.choice(places)
        match rng.randrange(6), container[key]:
            case 0, _:
                del container[key]
            case 1, _:
                container[key] = copy.deepcopy(other[other_key])
            case 2, value:
                container[key] = {rng.choice(TAGS.split()): value}
            case 3, int() | float() as number:
                container[key] = number * rng.choice([-1, 0, 2, 1000, 10**6, 1e-9])
            case _:
                container[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    entries["manifest.json"] = json.dumps(manifest).encode()


def mutate_array(entries, rng):
    name = rng.choice([name for name in entries if name.endswith(".npy")])
    array = np.load(io.BytesIO(entries[name]))
    spoilt = array.astype(float).ravel()
    spoilt[: rng.choice([1, len(spoilt)])] = rng.choice([np.nan, np.inf, -1, 0, 1e300])
    choices = [array[:0], array[1:], array[::-1], array.T, array[None], array.ravel(), spoilt.reshape(array.shape)]
    np.save(stream := io.BytesIO(), rng.choice([*choices, array.astype(rng.choice(["?", "i1", ">f4", "u8", "U3"]))]))
    content = bytearray(stream.getvalue())
    if rng.random() < 0.3:
        content[rng.randrange(len(content))] = rng.randrange(256)
    entries[name] = bytes(content)


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(ATOMS.split() if rng.random() < 0.6 else ["x", "y", "3"])
    if rng.random() < 0.4:
        return rng.choice(FORMS).format(expression(rng, depth - 1), expression(rng, depth - 1))
    arguments = [expression(rng, depth - 1) for _ in range(rng.choice([1, 1, 2, 3]))]
    arguments += [f"{rng.choice(KEYWORDS.split())}={expression(rng, depth - 1)}"] * (rng.random() < 0.4)
    return f"{rng.choice(CALLS.split())}({', '.join(arguments)})"


def mutate_formula(entries, rng):
    manifest = json.loads(entries["manifest.json"])
    pairs = (own[key] for own, key in slots(manifest) if isinstance(own[key], list) and own[key][:1] == ["formula"])
    pair = next(pairs, ["formula", "~ 1"])  # a bootstrap has none
    text = pair[1]
    numbers = [k for k, letter in enumerate(text) if letter.isdigit()] or [len(text)]
    place, anywhere = rng.choice(numbers), rng.randrange(len(text))
    pair[1] = rng.choice(
        [
            f"{text[:place]}{rng.choice(['9', '99', '9999', '999999999'])}{text[place:]}",
            f"{text[:place]}({expression(rng, 2)}){text[place + 1 :]}",
            f"{text[:anywhere]}{rng.choice('()[]*:~.,=-')}{text[anywhere + 1 :]}",
            f"{text}{rng.choice([' + ', ':', ' * '])}I({expression(rng, 3)})",
            f"{text} + {expression(rng, 3)}",
        ]
    )
    entries["manifest.json"] = json.dumps(manifest).encode()


MUTATIONS = (mutate_manifest, mutate_array, mutate_formula)


def trials(path, mutations, seed, original=None):
    """Load one mutated file after another. Yields what was done, whether it loaded, and the processor time.

    They are all made from `original`, or else each from any kept file.
    """
    rng, (kinds, formulas) = random.Random(seed), originals()
    for mutate in itertools.cycle(mutations):
        entries = dict(original or rng.choice(formulas if rng.random() < 0.4 else kinds))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mutate(entries, rng)
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in entries.items():
                    archive.writestr(name, content)
            start = time.process_time()
            try:
                loaded = gg.load(path)
            except gg.StorageError as error:
                assert not isinstance(error.__cause__, MemoryError)
                loaded = None
            spent = time.process_time() - start
            if loaded is not None:  # it must be a result that can be read, not just an object of the right class
                assert repr(loaded) and loaded.summary().as_text()
        yield mutate.__name__, loaded is not None, spent


@pytest.mark.parametrize("mutate", MUTATIONS)
def test_a_mutated_file_loads_or_is_refused(mutate, tmp_path):
    outcomes = {loaded for _, loaded, _ in itertools.islice(trials(tmp_path / "fit", [mutate], seed=0), 100)}
    assert outcomes == {True, False}


@pytest.mark.slow
def test_every_kept_file_is_mutated_in_every_way(tmp_path):
    outcomes = collections.Counter()
    for seed, original in enumerate(originals()[0]):
        outcomes.update(
            loaded for _, loaded, _ in itertools.islice(trials(tmp_path / "fit", MUTATIONS, seed, original), 12)
        )
    assert outcomes[True] and outcomes[False]


def main(seconds, seed=1):
    counts, slowest = collections.Counter(), 0.0
    with tempfile.TemporaryDirectory() as folder:
        for kind, loaded, spent in trials(Path(folder, "fit"), MUTATIONS, seed):
            counts[kind, "loaded" if loaded else "refused"] += 1
            slowest = max(slowest, spent)
            if time.process_time() > seconds:
                break
    print(*(f"{kind}: {count} {outcome}" for (kind, outcome), count in sorted(counts.items())), sep="\n")
    print(f"{counts.total()} files; the slowest took {slowest:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
