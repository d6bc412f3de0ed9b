"""Checks the bounds on seeded random networks, against brute force."""

from __future__ import annotations

import argparse
import gc
import json
import logging
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from pprint import pprint

import pypsa

from soak import paths
from soak.draw import draw_case
from soak.trial import NOT_JUDGED, Trial, run_trial


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python run.py soak", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=1000, help="networks to solve (default: %(default)s)")
    add("--first", type=int, default=0, help="the first seed (default: %(default)s)")
    add("--seed", type=int, help="show this one network and its trial in detail")
    add("--workers", type=int, default=1, help="processes (default: %(default)s)")
    add(
        "--output", type=Path, default=Path("soak-results.jsonl"),
        help="a line is appended for each network (default: %(default)s)",
    )  # fmt: skip
    add("--resume", action="store_true", help="count the seeds that --output has, and run the rest")
    return parser


def prepare_process() -> None:
    logging.basicConfig(handlers=[logging.NullHandler()], level=logging.WARNING, force=True)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    gc.set_threshold(50_000, 20, 100)


def _trial(seed: int) -> Trial:
    return run_trial(draw_case(seed))


def _trials(seeds: list[int], workers: int) -> Iterator[Trial]:
    if workers == 1:
        yield from map(_trial, seeds)
        return
    with multiprocessing.get_context("spawn").Pool(workers, prepare_process) as pool:
        yield from pool.imap_unordered(_trial, seeds)


def _recorded(output: Path, seeds: range) -> dict[int, Trial]:
    lines = output.read_text().splitlines() if output.exists() else []
    trials = (Trial(**json.loads(line)) for line in lines)
    return {trial.seed: trial for trial in trials if trial.seed in seeds}


def summary(trials: list[Trial]) -> str:
    counts = {
        "Features": Counter(feature for trial in trials for feature in trial.features),
        "Fast paths": Counter(path for trial in trials for path in trial.paths),
        "Endings": Counter(trial.ending for trial in trials),
        "Judged by": Counter(judge for trial in trials for judge in trial.judged_by),
    }
    counts["Fast paths"].update(dict.fromkeys(paths.names(), 0))
    lines = []
    for title, count in counts.items():
        lines += [f"\n{title}", *(f"{runs:7}  {name}" for name, runs in count.most_common())]
    failed = sorted(trial.seed for trial in trials if trial.faults)
    seconds = sum(sum(trial.seconds.values()) for trial in trials)
    late = sorted(t.seed for t in trials if NOT_JUDGED in t.judged_by and not t.faults)
    clean = len(trials) - len(failed) - len(late)
    lines.append(
        f"\n{len(trials)} networks in {seconds:,.0f} CPU seconds: {clean} clean"
        + (f", {len(late)} {NOT_JUDGED} {late}" if late else "")
        + (f", {len(failed)} with faults. See each with --seed: {failed}" if failed else ".")
    )
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    flags = parser.parse_args(arguments)
    if min(flags.count, flags.workers) < 1:
        parser.error("--count and --workers must be 1 or more.")
    if flags.seed is not None:
        print(case := draw_case(flags.seed), end="\n\n", flush=True)
        pprint(asdict(trial := run_trial(case)), width=100, sort_dicts=False)
        return int(bool(trial.faults))

    seeds = range(flags.first, flags.first + flags.count)
    done = _recorded(flags.output, seeds) if flags.resume else {}
    try:
        with flags.output.open("a") as output:
            for trial in _trials([seed for seed in seeds if seed not in done], flags.workers):
                done[trial.seed] = trial
                print(json.dumps(asdict(trial)), file=output, flush=True)
                print(f"Seed {trial.seed}: {trial.ending}", *trial.faults, sep="\n  ", flush=True)
    except KeyboardInterrupt:
        print("Interrupted; --resume goes on from here.")
    except OSError as error:
        parser.error(f"--output cannot be written: {error}")
    print(summary(list(done.values())))
    return int(len(done) < len(seeds) or any(trial.faults for trial in done.values()))
