"""``python -m studies [NAME ...]``: run the studies, print their tables, and write them into the manual.

A study is a module of this folder with a function ``tables()``. If it needs real data, that takes their folder.
Each table is recorded in results/, with the commit that made it.
"""

import argparse
import importlib
import inspect
import pkgutil
import sys
import time
from pathlib import Path

import studies
from studies.tools import RECORDS, publish


def find_studies():
    names = [module.name for module in pkgutil.iter_modules(studies.__path__) if module.name != "__main__"]
    modules = {name: importlib.import_module(f"studies.{name}") for name in names}
    return {name: module.tables for name, module in modules.items() if hasattr(module, "tables")}


def main():
    known = find_studies()
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of real data sets")
    parser.add_argument("--stale", action="store_true", help="run nothing, and list the tables that older code made")
    args = parser.parse_args()
    if args.stale:
        if args.names or args.data:
            parser.error("--stale lists the tables of all studies and benchmarks, so give it alone.")
        stale = RECORDS.stale()
        print("\n".join(stale) or "Every table was made by the code that is in gibbsglm/.")
        sys.exit(bool(stale))
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data} is no folder.")
    if unknown := set(args.names) - set(known):
        parser.error(f"There is no study {min(unknown)!r}. The studies are {', '.join(known)}.")
    for name in args.names or known:
        needs_data = bool(inspect.signature(known[name]).parameters)
        if needs_data and args.data is None:
            print(f"{name} was not run: it needs --data FOLDER.")
            continue
        started = time.perf_counter()
        for key, table in known[name](args.data) if needs_data else known[name]():
            publish(key, table)
        print(f"{name} took {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
