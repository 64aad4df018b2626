"""Run and comparison folders with made-up histories, and a reader for the pages drawn from them."""

import base64
import csv
import json
from html.parser import HTMLParser


def write_run(folder, losses, *, up=100, down=50, **summary):
    """A run that spends `up` and `down` message bytes a round, four fifths of them payload."""
    folder.mkdir(parents=True, exist_ok=True)
    rates = {
        "paper_bits_up": 6 * up,
        "payload_bytes_up": up * 4 // 5,
        "payload_bytes_down": down * 4 // 5,
        "message_bytes_up": up,
        "message_bytes_down": down,
    }
    lines = [",".join(["round", "loss", "seconds", *rates])]
    for t, loss in enumerate(losses):
        lines.append(
            ",".join(map(str, [t, float(loss), t / 100, *(t * r for r in rates.values())]))
        )
    (folder / "metrics.csv").write_text("\n".join(lines) + "\n")
    rounds = max(0, len(losses) - 1)
    content = {
        "format_version": 1,
        "status": "finished",
        "reason": "it completed its rounds",
        "advice": None,
        "options": {"method": "canita", "compressor": None, "loss": "logistic", "clients": 2},
        "invocation": {"command": "run", "data": "rows.csv"},
        "compressor": "quant:2:2",
        "rounds": rounds,
        "loss": float(losses[-1]) if len(losses) else None,
        "participants": [{"rank": 0, "name": "north", "rows": 7}],
        **{name: rounds * rate for name, rate in rates.items()},
        **summary,
    }
    (folder / "summary.json").write_text(json.dumps(content))
    return folder


def write_comparison(
    folder, cells, *, optimum=0.0, target_gap=0.1, settled=True, connections=2, **more
):
    """`cells` maps (method, compressor, seed) to write_run's arguments, or to a failure's text.

    A key may end in a step scale, and the arguments may hold the cell's `param` and `stopped_at`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    entries = []
    for number, ((method, compressor, seed, *scale), run) in enumerate(cells.items()):
        own = {"step_scale": scale[0]} if scale else {}
        if isinstance(run, dict):
            own |= {key: run[key] for key in ("param", "stopped_at") if key in run}
            write_run(folder / "cells" / str(number), **run)
        entries.append(
            {
                "method": method,
                "compressor": compressor,
                "panel": None if compressor == "identity" else compressor,
                "seed": seed,
                "folder": f"cells/{number}",
                "error": run if isinstance(run, str) else None,
                **own,
            }
        )
    manifest = {
        "format_version": 1,
        "data": "rows.csv",
        "loss": "logistic",
        "clients": 2,
        "command": "compare",
        "flags": {"data": "rows.csv"},
        "connections": connections,
        "target_gap": target_gap,
        "optimum": {"loss": optimum, "settled": settled},
        "cells": entries,
        **more,
    }
    (folder / "comparison.json").write_text(json.dumps(manifest))
    return folder


class Page(HTMLParser):
    """A report as a browser would see it."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.pieces, self.code = [], [], [], ""
        self._in_code = False
        self.feed(path.read_text("utf-8"))
        self.text = "\n".join(self.pieces)
        self.drawings = [base64.b64decode(a.partition("base64,")[2]) for a in self.addresses]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self._in_code |= tag == "code"
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_endtag(self, tag):
        self._in_code &= tag != "code"

    def handle_data(self, data):
        if self._in_code:
            self.code += data
        self.pieces.append(data)


def csv_rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))
