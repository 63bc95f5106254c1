"""Runs each command of the databases' table five times: databases.py [WORD that picks rows]."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter

LOAD = "--time-limit 15 --rate 100 --concurrency 10"
SHORT = "--time-limit 10 --rate 100 --concurrency 10"
REPEATABLE = "--option isolation=repeatable-read --consistency-models"
COMMANDS = [
    "etcd --option reads=serializable --nemesis partition --time-limit 15",
    "etcd --option reads=serializable --nemesis partition --time-limit 15 --workload list-append",
    "etcd --nemesis kill,pause,partition --time-limit 30",
    "etcd --nemesis power --time-limit 30",
    "etcd --nemesis packet:delay,clock,membership --time-limit 30",
    f"postgresql {REPEATABLE} serializable --nemesis none {LOAD}",
    f"postgresql --option synchronous_commit=off --nemesis power {SHORT}",
    f"postgresql --nemesis kill,power {SHORT}",
    f"mariadb {REPEATABLE} snapshot-isolation --nemesis none {LOAD}",
    f"mariadb --option innodb_flush_log_at_trx_commit=2 --nemesis power {SHORT}",
    f"mariadb --nemesis kill,power {SHORT}",
    "redis --nemesis partition:primary --time-limit 30",
    "redis --nemesis none --time-limit 15",
    "nats --nemesis power --time-limit 10",
    "nats --nemesis kill,partition --time-limit 32",
]


def outcome(command):
    with tempfile.TemporaryDirectory() as store:
        words = ["run", *command.split(), "--on", "docker", "--json", "--store", store]
        done = subprocess.run(
            [sys.executable, "-m", "splitbrain", *words], capture_output=True, text=True
        )
    if not done.stdout:
        return done.stderr.strip()
    result = json.loads(done.stdout)
    return (
        "valid"
        if result["valid"] is True
        else f"seed {result['seed']}: {result['anomaly_types'] or result['doubts']}"
    )


if __name__ == "__main__":
    for command in (each for each in COMMANDS if all(word in each for word in sys.argv[1:])):
        began, outcomes = time.monotonic(), Counter(outcome(command) for _ in range(5))
        print(
            f"{command} ({(time.monotonic() - began) / 5:.0f} s a run): {dict(outcomes)}",
            flush=True,
        )
