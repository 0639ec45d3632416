import argparse
import signal
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from campaign.trial import Outcome, OutOfTime, trial

FAULTS = ("wrong", "underestimated", "refused", "stopped")
TOTALS = ("compared", "derived", "deep", "seconds")


def limited(seconds, seed):
    """A model that outlasts its share of processor time is stopped."""

    def expire(*_):
        raise OutOfTime(f"stopped after {seconds} s")

    signal.signal(signal.SIGVTALRM, expire)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        outcome = trial(seed)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    except OutOfTime as error:  # it came just as the trial ended
        outcome = Outcome(seed, "", seconds=seconds, stopped=[str(error)])
    return outcome


def main():
    parser = argparse.ArgumentParser(prog="python -m campaign")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seconds", type=float, default=60, help="for each model")
    options, outcomes = parser.parse_args(), []
    seeds = range(options.first, options.first + options.models)
    with ProcessPoolExecutor(options.workers) as pool:
        for outcome in pool.map(partial(limited, options.seconds), seeds):
            outcomes.append(outcome)
            if len(outcomes) % 50 == 0:
                print(f"{len(outcomes)} models done", flush=True)
            for kind in FAULTS:
                for text in getattr(outcome, kind):
                    print(f"seed {outcome.seed}, {outcome.family}, {kind}: {text}", flush=True)
    counts = {kind: sum(bool(getattr(each, kind)) for each in outcomes) for kind in FAULTS}
    total = {name: sum(getattr(each, name) for each in outcomes) for name in TOTALS}
    print(
        "{models} models in {seconds:.0f} s: {compared} comparisons, {derived} of them with "
        "derive; {deep} tails below 1e-100".format(models=len(outcomes), **total)
    )
    print(f"models with a fault: {counts}")
    unanswered = sum(bool(each.refused or each.stopped) for each in outcomes)
    return counts["wrong"] or counts["underestimated"] or unanswered >= len(outcomes) / 50


if __name__ == "__main__":
    sys.exit(bool(main()))
