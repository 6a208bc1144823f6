"""Compare R0, equilibria and diagrams with exact answers on random models. Exits with 1 if any is silently wrong."""

import argparse
import sys
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from families.cases import draw
from families.catalogue import FAMILIES
from families.verdicts import VERDICTS, Outcome, describe, judge

COLUMNS = (*VERDICTS, "crashed")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="how many cases to run, taking the families in turn")
    parser.add_argument("--seed", type=int, default=0, help="the seed of each family's first case; the rest count up")
    parser.add_argument("--family", choices=FAMILIES, action="append", metavar="F", help=", ".join(FAMILIES))
    arguments = parser.parse_args()
    names = arguments.family or list(FAMILIES)
    counts = {name: Counter() for name in names}
    for k in range(arguments.count):
        turn, place = divmod(k, len(names))
        case = draw(FAMILIES[names[place]], arguments.seed + turn)
        try:
            outcome = judge(case)
        except Exception:  # one crash should not cost the rest of a long run
            outcome = Outcome("crashed", traceback.format_exc().splitlines())
        counts[case.family.name][outcome.verdict] += 1
        if outcome.verdict != "right":
            print(describe(case, outcome), flush=True)
    total = sum(counts.values(), Counter())
    print(f"{'family':24}" + "".join(f"{column:>9}" for column in COLUMNS))
    for name, count in (counts | {"all": total}).items():
        print(f"{name:24}" + "".join(f"{count[column]:9}" for column in COLUMNS))
    return 1 if total["wrong"] or total["crashed"] else 0


if __name__ == "__main__":
    sys.exit(main())
