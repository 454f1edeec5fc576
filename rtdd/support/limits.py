"""The limits of the counts that users give as flags or arguments. docs/files.md lists them with those of the files."""

MOST_THREADS = 4096
MOST_BOOTSTRAP_RUNS = 100_000
MOST_DEMO_EVENTS = 10_000_000
LARGEST_SEED = 2**128 - 1
LARGEST_PORT = 65_535
