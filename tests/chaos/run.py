"""The long form: every fault, in a seeded order, again and again on one application and three brokers."""

import argparse
import tempfile
import time
from pathlib import Path
from random import Random

from harness.replicated import ReplicatedKafka
from harness.rig import BROKER_PROPERTIES, Rig
from tests.chaos import failovers, faults
from tests.chaos.churn import ChurningScene

FAULTS = faults.FAULTS | failovers.FAULTS


def schedule(choice, count, seed):
    random, names = Random(seed), []
    while len(names) < count:
        names += random.sample(choice, len(choice))
    return names[:count]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=FAULTS, default=list(FAULTS), metavar="FAULT")
    parser.add_argument("--default-timeouts", action="store_true", help="the workers' own; for a busy machine")
    parser.add_argument("--choices", action=argparse.BooleanOptionalAction, default=True, help="beside the ratings")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(prefix="ckf-chaos-") as scratch,
        ReplicatedKafka(Path(scratch, "brokers"), BROKER_PROPERTIES) as broker,
        Rig(broker.address, scratch) as rig,
    ):
        rig.settings["choices"] = options.choices
        if options.default_timeouts:
            rig.settings["kafka"] = {}
        scene = ChurningScene(rig, broker, options.seed)
        for number, name in enumerate(schedule(options.only, options.faults, options.seed), 1):
            started = time.monotonic()
            scene.play(FAULTS[name])
            seconds, events = time.monotonic() - started, len(scene.checker.good)
            print(f"{number:3} {name:36} {seconds:5.1f} s  exact after {events:,} events", flush=True)
        scene.finish()
    checker = scene.checker
    print(
        f"{options.faults} faults with seed {options.seed}: {len(checker.good):,} events and "
        f"{len(checker.bad):,} bad records, each answered once; every count exact, with {len(checker.forgotten):,} "
        f"users forgotten, {len(checker.withdrawn)} items withdrawn, and {len(checker.expired('users')):,} users and "
        f"{len(checker.expired('items')):,} items expired"
    )


if __name__ == "__main__":
    main()
