"""``python -m studies [NAME ...]``: run the studies, print their tables, and write them into the manual."""

import sys
import time

from studies import baddeley_turner, calibration, mateu_montes, ogata_tanemura, shimatani
from studies.tools import publish

STUDIES = {
    module.__name__.removeprefix("studies."): module
    for module in (baddeley_turner, calibration, ogata_tanemura, mateu_montes, shimatani)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(STUDIES):
        sys.exit(f"There is no study {min(unknown)!r}. The studies are {', '.join(STUDIES)}.")
    for name in sys.argv[1:] or STUDIES:
        started = time.perf_counter()
        for key, table in STUDIES[name].tables():
            publish(key, table)
        print(f"{name} took {time.perf_counter() - started:.0f} s", flush=True)
