"""Draws each benchmark across the saved runs, by commit.

python tests/benchmarks/history.py [SAVED_RUNS] [FOLDER]
"""

import json
import sys
from collections import defaultdict
from datetime import datetime
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

LINES_IN_A_PANEL = 8


def commit_of(run):
    commit = run.get("commit_info", {})
    return str(commit.get("id", "unknown"))[:7] + "+" * bool(commit.get("dirty"))


def read(folder):
    """Return the runs of one machine in the order of their commits, and what each measured."""
    runs = []
    for path in sorted(folder.glob("*.json")):
        try:
            run = json.loads(path.read_text(encoding="utf-8"))
            moment = run["commit_info"].get("time") or run["datetime"]
            runs.append((datetime.fromisoformat(moment).timestamp(), str(path), run))
        except (ValueError, KeyError, TypeError):
            print(f"{path} is damaged, and is left out.", file=sys.stderr)
    runs = [run for *_, run in sorted(runs)]
    groups = defaultdict(lambda: defaultdict(dict))
    for run in runs:
        for one in run["benchmarks"]:
            seconds, commit = groups[one["group"] or "no group"][one["name"]], commit_of(run)
            seconds[commit] = min(one["stats"]["min"], seconds.get(commit, float("inf")))
    return list(dict.fromkeys(map(commit_of, runs))), groups


def picture(title, commits, lines):
    figure = Figure((9, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, seconds in lines:
        places = [commits.index(commit) for commit in seconds]
        axes.semilogy(places, list(seconds.values()), "o-", label=name.replace("$", r"\$"))
    axes.set_xticks(range(len(commits)), commits, rotation=45, ha="right")
    axes.set(title=title, xlabel="commit (+ with changes)", ylabel="least time (s)")
    figure.legend(loc="outside right upper", fontsize=8)
    return figure


def write_history(saved=".benchmarks", output="out/benchmarks"):
    parts, folder = [], Path(output)
    for machine in sorted(path for path in Path(saved).glob("*") if path.is_dir()):
        commits, groups = read(machine)
        for group, benchmarks in sorted(groups.items()):
            lines, title = sorted(benchmarks.items()), f"{group} ({machine.name})"
            for first in range(0, len(lines), LINES_IN_A_PANEL):
                folder.mkdir(parents=True, exist_ok=True)
                name = f"history_{len(parts):02d}.png"
                picture(title, commits, lines[first:][:LINES_IN_A_PANEL]).savefig(folder / name)
                parts.append(f'<p><img src="{name}" alt="{escape(title)}"></p>\n')
    if not parts:
        raise SystemExit(f"There is no saved run in {saved}; run 'make bench-core' first.")
    head = '<!DOCTYPE html>\n<meta charset="utf-8">\n<title>Benchmarks by commit</title>\n'
    (folder / "index.html").write_text(head + "".join(parts), encoding="utf-8")
    return folder / "index.html"


if __name__ == "__main__":
    print(write_history(*sys.argv[1:]))
