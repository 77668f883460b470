"""A tiny sweep, and readers of what it writes."""

import csv
from pathlib import Path

SWEEP = """
[video]
cameras = 3
subdivisions = 2
rate_bps = 18.59e6

[link]
bandwidth_hz = 10e6
slot_s = 0.1

[channel]
gains = [0.5, 1.5]
probabilities = [0.5, 0.5]

[users]
count = 3
zipf = 1
max_distance = 1

[energy]
server_synthesis_j = 1e-3
user_synthesis_j = 1e-3
user_weight = 2

[solver]
restarts = 4

[sweep]
objective = "energy"
methods = ["server"]
draws = 6
seed = 7

[sweep.vary]
"channel.path_loss_db" = [90, 110]
"""
DROPS = SWEEP.replace("gains = [0.5, 1.5]\nprobabilities = [0.5, 0.5]", 'fading = "rayleigh"\nsamples = 16').replace(
    '[sweep.vary]\n"channel.path_loss_db" = [90, 110]',
    'fresh_fading = true\nkeep = ["y", "multipliers"]\n[sweep.drop]\npath_loss_db = [100, 115]',
)


def write_sweep(folder, text=SWEEP):
    path = Path(folder) / "sweep.toml"
    path.write_text(text, encoding="utf-8")
    return path


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rows_without_time(folder):
    return [{**row, "seconds": None} for row in read_csv(Path(folder) / "results.csv")]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}
