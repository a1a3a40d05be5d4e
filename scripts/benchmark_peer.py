"""Time ucjax beside Egret's tight formulation on HiGHS, and write a table and a plot.

Each side runs alone, as a whole process from the file to a result. ucjax has an empty cache,
and then runs again with the cache that it filled. The peer's time is when it first holds a valid
schedule as cheap as that of ucjax. Cases that have a row in the output folder are not run again.
Other flags, such as `--device gpu`, go to `ucjax solve`.
"""

import argparse
import json
import re
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import quote

from timed_command import logged_command, timed_process

import ucjax
from ucjax.formats.case_source import pglib_path
from ucjax.formats.json_file import Document, read_json, write_json
from ucjax.model.errors import InputError

# The first three held-out cases of each family, by name.
CASES = (
    *(f"pglib:rts_gmlc/2020-{day}" for day in ("02-09", "03-05", "04-03")),
    *(f"pglib:ca/2014-09-01_reserves_{reserve}" for reserve in (0, 1, 5)),
    *(f"pglib:ferc/2015-{day}" for day in ("01-01_hw", "02-01_hw", "02-01_lw")),
)
PATIENCE = {"rts_gmlc": 5, "ca": 8, "ferc": 25}  # the peer's time limit, in times ours
SAME_COST = 1 + 1e-6


def measure(name: str, peer_python: str, factor: float, flags: list[str]) -> Document:
    path = pglib_path(name)
    with tempfile.TemporaryDirectory() as folder:
        command = ("solve", path, "--no-prove", "--out", f"{folder}/result.json", *flags)
        cold, lines = logged_command(*command, cache=folder)
        result = read_json(Path(folder, "result.json"))
        warm = logged_command(*command, cache=folder)[0]
    if "cost" not in result:
        raise InputError(f"{name}: {result['message']}")
    found = (re.match(r" *([\d.]+) s  round \d+  cost ([\d,.]+)", line) for line in lines)
    ours = [[float(x[1]), float(x[2].replace(",", ""))] for x in found if x]

    limit = factor * PATIENCE[re.split("[:/]", name)[1]] * cold.seconds
    script, target = Path(__file__).with_name("egret_peer.py"), SAME_COST * result["cost"]
    peer, _, lines = timed_process(
        [peer_python, script, path, time.time(), target, "--limit", limit],
        limit=1.5 * limit + 10,  # it stops itself, by a clock that leaves out our validator
        PYTHONPATH=str(Path(ucjax.__file__).parents[1]),
    )
    events = [json.loads(line) for line in lines if line.startswith('{"seconds"')]
    valid = [[x["seconds"], x["cost"]] for x in events[1:] if x["fault"] is None]
    reached = next((seconds for seconds, cost in valid if cost <= target), None)
    if reached is None and peer.seconds < limit:
        raise InputError("\n".join([*lines[-5:], f"{name}: the peer ended early, and dearer"]))
    return {
        "format_version": 1,
        **{key: result[key] for key in ("cost", "lower_bound")},
        "ucjax": cold._asdict() | {"warm_seconds": warm.seconds, "schedules": ours},
        "peer": {
            "megabytes": peer.megabytes,
            "limit": limit,
            "built": events[0]["seconds"] if events else None,
            "reached": reached,
            "schedules": valid,
            "invalid": len(events[1:]) - len(valid),
        },
    }


HEADINGS = (
    *("Case", "ucjax, s", "cache warm", "Peer, s", "of it building", "Ratio"),
    *("Its best cost", "ucjax, MB", "Peer, MB"),
)


def line(name: str, row: Document) -> str:
    ours, peer = row["ucjax"], row["peer"]
    seconds, more = peer["reached"] or peer["limit"], "" if peer["reached"] else "more than "
    best = min((cost for _, cost in peer["schedules"]), default=None)
    cells = (
        name.removeprefix("pglib:"),
        f"{ours['seconds']:.0f}",
        f"{ours['warm_seconds']:.0f}",
        f"{more}{seconds:.0f}",
        f"{peer['built']:.0f}" if peer["built"] else "unfinished",
        f"{more}{seconds / ours['seconds']:.1f}",
        "none" if best is None else f"{best / row['cost'] - 1:+.3%}",
        f"{ours['megabytes']:,.0f}",
        f"{peer['megabytes']:,.0f}",
    )
    return f"| {' | '.join(cells)} |"


def plot(rows: dict[str, Document], path: Path) -> None:
    from matplotlib.figure import Figure

    families = [x for x in PATIENCE if any(f":{x}/" in name for name in rows)]
    figure = Figure(figsize=(3.6 * len(families), 3.3), layout="constrained")
    panels = figure.subplots(1, len(families), sharey=True, squeeze=False)[0]
    for axes, family in zip(panels, families, strict=True):
        for row in (row for name, row in rows.items() if f":{family}/" in name):
            ends = (row["ucjax"]["seconds"], row["peer"]["reached"] or row["peer"]["limit"])
            for side, colour, end in zip(
                ("ucjax", "peer"), ("#332288", "#CC6677"), ends, strict=True
            ):
                if points := row[side]["schedules"]:
                    seconds, costs = zip(*points, (end, points[-1][1]), strict=True)
                    excess = [100 * (cost / row["lower_bound"] - 1) for cost in costs]
                    axes.step(
                        seconds, excess, where="post", color=colour, marker=".", markevery=[0]
                    )
        axes.set(title=family, xlabel="seconds, whole process", yscale="log", xlim=(0, None))
    first = panels[0]
    first.set_ylabel("valid cost over the bound, %")
    first.yaxis.set_major_formatter("{x:g}")
    for label, colour in (("ucjax", "#332288"), ("Egret + HiGHS", "#CC6677")):
        first.plot([], [], color=colour, label=label)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--out", type=Path, default=Path("out/peer"), metavar="FOLDER")
    parser.add_argument("--peer-python", default=sys.executable, help="one that has the peer extra")
    parser.add_argument(
        "--patience", type=float, default=1, help="a factor on the peer's time limit"
    )
    options, flags = parser.parse_known_args()
    rows, lines = {}, [f"| {' | '.join(HEADINGS)} |", "|---" * len(HEADINGS) + "|"]
    print(*lines, sep="\n")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        for name in options.cases:
            path = (
                options.out
                / f"{quote(' '.join([name, str(options.patience), *flags]), safe='')}.json"
            )
            if not path.exists():
                write_json(path, measure(name, options.peer_python, options.patience, flags))
            rows[name] = read_json(path)
            lines.append(line(name, rows[name]))
            print(lines[-1], flush=True)
        (options.out / "table.md").write_text("\n".join([*lines, ""]))
        plot(rows, options.out / "cost_against_time.png")
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
