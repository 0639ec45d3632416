"""Timing a call, and printing it beside a peer's."""

import sys
import time

BUDGET = 1.0  # seconds for the repeats of one call


def forget():
    """Empty every cache of qderive and sympy, so that a repeat starts cold."""
    for name, module in list(sys.modules.items()):
        if name.startswith("qderive") and not name.endswith("grammar"):
            for member in vars(module).values():
                if hasattr(type(member), "cache_clear"):
                    member.cache_clear()
    if "sympy" in sys.modules:
        sys.modules["sympy"].core.cache.clear_cache()


def timed(call, repeats=30):
    """The result, and the best time of a few cold runs. Imports are done by the first."""
    best, started = float("inf"), time.perf_counter()
    for repeat in range(repeats):
        forget()
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() - started > BUDGET * (1 if repeat else 3):
            break
    return result, best


def race(name, ours, peer_name, peer, agree, target):
    """Compare the answers, then print both times and their ratio."""
    (found, our_time), (expected, peer_time) = timed(ours), timed(peer)
    agree(found, expected)
    ratio = peer_time / our_time
    print(
        f"  {name}: {seconds(our_time)}; {peer_name} {seconds(peer_time)}; "
        f"ratio {ratio:.3g} (target {target:.3g}{'' if ratio >= target else ', MISSED'})",
        flush=True,
    )


def report(name, duration, aim=None, note=""):
    verdict = "" if aim is None else f" (aim {seconds(aim)}{'' if duration <= aim else ', MISSED'})"
    print(f"  {name}: {seconds(duration)}{verdict}{note}", flush=True)


def seconds(duration):
    return f"{duration:.3g} s" if duration >= 0.1 else f"{1000 * duration:.3g} ms"
