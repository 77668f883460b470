"""A small scenario file, for the tests of files and of the command line."""

SMALL = """\
# Café cell: 3 users, 100 µs apart
[video]
cameras = 3
subdivisions = 2
rate_bps = 18.59e6

[link]
bandwidth_hz = 10e6
slot_s = 0.1

[channel]
gains = [0.5e-11, 1.5e-11]
probabilities = [0.5, 0.5]

[users]
requests = [1, 1.5, 2.5]
max_distance = 1

[energy]
server_synthesis_j = 1e-3
user_synthesis_j = 1e-3
user_weight = 2

[budget]
server_j = 1
user_j = 1e-3
"""


def write_scenario(folder, text=SMALL):
    path = folder / "cell.toml"
    path.write_text(text, encoding="utf-8")
    return path
