"""Run stdlang beside its peers and print the ratios: python benchmarks/run.py [WORKLOAD...] [--peers a,b]"""

from __future__ import annotations

import argparse
import os

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main() -> None:
    import batched
    import chance
    import continuation
    import growth
    import maps
    import published
    import sampling
    import startup
    import stiff_sweep
    import trajectories
    from peers import PEERS

    workloads = {
        "programme": published.one_run,
        "programme-sweep": published.sweep,
        "gradient": published.gradient,
        "posterior": sampling.sampling,
        "extras": published.extras,
        "stiff-sweep": stiff_sweep.stiff_sweep,
        "batched": batched.batched,
        "oscillator": lambda: trajectories.single(trajectories.OSCILLATOR, chosen),
        "stiff": lambda: trajectories.single(trajectories.STIFF, chosen),
        "groups": lambda: trajectories.single(trajectories.GROUPS, chosen),
        "sweep": lambda: trajectories.sweep(chosen),
        "growth": growth.groups,
        "equations": growth.equations,
        "startup": startup.startup,
        "continuation": continuation.continuation,
        "maps": maps.maps,
        "exact": chance.exact,
        "exact-groups": chance.groups,
        "leaps": chance.leaps,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(workloads))
    parser.add_argument("--peers", default=",".join(PEERS), help="by default %(default)s")
    arguments = parser.parse_args()
    chosen = arguments.peers.split(",")
    if unknown := {*arguments.workloads} - workloads.keys() | {*chosen} - PEERS.keys():
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    for name in arguments.workloads or workloads:
        print(name, flush=True)
        workloads[name]()


if __name__ == "__main__":
    main()
