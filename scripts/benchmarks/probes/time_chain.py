"""time_chain.py SPEC [KEY=VALUE...]: warm a chain up, and then sample whenever standard input asks for it.

Each line of input is a number of seconds of CPU time, and is answered by a line of JSON. The first line of
output, which says where hmc was found, comes when the chain is ready. No file is written.
"""

import json
import sys
import time

import hmc_cli
from hmc_cli.chain.chain import Chain
from hmc_cli.resolve.runs import read_start, resolve

_BLOCK_SECONDS = 0.05


def main(path: str, *overrides: str) -> None:
    spec = hmc_cli.load_spec(path, overrides)
    chain = Chain(resolve(spec, read_start(spec)))
    while not (chain.warmed_up or chain.failure):
        chain.warm_up(100)
    chain.sample(1)  # Compiles what the warm-up did not need.
    print(json.dumps(hmc_cli.__file__), flush=True)
    block = 1
    for line in sys.stdin:
        began = now = time.process_time()
        energies: list[float] = []
        while now - began < float(line):
            if chain.failure:
                sys.exit(chain.failure)
            energies += chain.sample(block)["potential_energy"].tolist()
            before, now = now, time.process_time()
            if now - before < _BLOCK_SECONDS:
                block *= 2
        print(json.dumps({"seconds": now - began, "energies": energies}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
