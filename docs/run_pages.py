"""``python docs/run_pages.py PAGE ...``: run the code of pages of the manual, and check what it prints.

The Python blocks of a page run in order, in an empty folder. A text block that follows one is what it must print, and a
block after the comment "not run" is passed over. This needs nothing but gibbsglm, so it can try a bare installation.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import gibbsglm as gg

EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)


@contextlib.contextmanager
def expected_warnings(code: str) -> Iterator[None]:
    """Make the package's warnings errors, but for those that the code names, which it must then give."""
    named = [getattr(gg, name) for name in re.findall(r"#.* gives an? (\w+Warning)", code)]
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("error", gg.GibbsWarning)
        warnings.simplefilter("ignore", gg.BoundaryWarning)  # small examples often have an estimate at its limit
        for category in named:
            warnings.simplefilter("always", category)
        yield
    for category in named:
        assert any(issubclass(warning.category, category) for warning in given), f"No {category.__name__} from\n{code}"


def run_blocks(page: Path) -> Iterator[str]:
    """Run the blocks of a page one by one, and yield the code of each once it has run."""
    examples = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    names = {"__name__": "manual"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, shown in examples:
            with expected_warnings(code), contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(code, page.name, "exec"), names)
            printed = output.getvalue()
            assert not shown or printed.split() == shown.split(), f"{page.name} shows\n{shown}but prints\n{printed}"
            yield code


if __name__ == "__main__":
    for path in sys.argv[1:]:
        print(f"{path}: {len(list(run_blocks(Path(path))))} blocks ran", flush=True)
