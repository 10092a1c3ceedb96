"""The manual's measured tables, and the record of what made each.

A table stands on a page between the comments ``<!-- KEY -->`` and ``<!-- end -->``. Its record is results/KEY.json.
"""

import datetime
import hashlib
import json
import re
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
PLACE = re.compile(r"^<!-- (?!end |not run )(?P<key>[^\n]+) -->\n(?P<table>.*?)^<!-- end -->", re.DOTALL | re.MULTILINE)


class Records:
    """The tables of the checkout at `root`. The code is noted at the start, as files may change during a long run."""

    def __init__(self, root: Path = ROOT):
        self.root = root
        self.commit, self.source = commit_of(root), fingerprint(root / "gibbsglm")
        self.clock = time.perf_counter()

    def write(self, key: str, table: str) -> None:
        """Record a table, with the seconds since the one before it, and put it in its place in the manual."""
        found = [(page, place) for page, place in self.places() if place["key"] == key]
        if len(found) != 1:
            raise LookupError(f"The manual must have one place for the table {key!r}; it has {len(found)}.")
        [(page, place)] = found
        before, after = place.string[: place.start("table")], place.string[place.end("table") :]
        page.write_text(f"{before}{table}\n{after}", encoding="utf-8")

        started, self.clock = self.clock, time.perf_counter()
        record = {
            "commit": self.commit,
            "source": self.source,
            "date": datetime.datetime.now(datetime.UTC).date().isoformat(),
            "seconds": round(self.clock - started),
            "table": table.splitlines(),
        }
        self.path(key).parent.mkdir(parents=True, exist_ok=True)
        self.path(key).write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")

    def edited(self) -> list[str]:
        """The keys of the records that do not match just one table of the manual."""
        shown = [(self.path(place["key"]), place["table"].splitlines()) for _, place in self.places()]
        return [
            path.stem
            for path in sorted(self.path("*").parent.glob("*.json"))
            if [table for own, table in shown if own == path] != [read(path)["table"]]
        ]

    def stale(self) -> list[str]:
        """A line for each table that has no record, or that other code than today's made."""
        lines = []
        for page, place in self.places():
            name, path = f"{page.name}: {place['key']}", self.path(place["key"])
            if not path.exists():
                lines.append(f"{name} has no record")
            elif (record := read(path))["source"] != self.source:
                lines.append(f"{name} was made by {record['commit']} on {record['date']}, in {record['seconds']} s")
        return lines

    def places(self) -> list[tuple[Path, re.Match[str]]]:
        pages = sorted((self.root / "docs").glob("*.md"))
        return [(page, place) for page in pages for place in PLACE.finditer(page.read_text(encoding="utf-8"))]

    def path(self, key: str) -> Path:
        return self.root / "studies" / "results" / f"{key.replace(' ', '-')}.json"


def read(path: Path) -> dict:
    return json.loads(path.read_text(encoding="utf-8"))


def fingerprint(package: Path) -> str:
    """A digest of a package's code. Unlike a commit, it outlasts a rebase and sees edits that are not committed."""
    files = sorted((path.relative_to(package).as_posix(), path.read_text("utf-8")) for path in package.rglob("*.py"))
    return hashlib.sha256(json.dumps(files).encode()).hexdigest()[:16]


def commit_of(root: Path) -> str:
    """The commit that is checked out, with "+edits" if the code differs from it."""

    def git(*args: str) -> str:
        return subprocess.run(["git", *args], cwd=root, capture_output=True, text=True, check=True).stdout.strip()

    try:
        edits = git("status", "--porcelain", "--", "gibbsglm", "studies/*.py", "benchmarks")
        return git("rev-parse", "--short", "HEAD") + "+edits" * bool(edits)
    except (OSError, subprocess.CalledProcessError):
        return "an unknown commit"
