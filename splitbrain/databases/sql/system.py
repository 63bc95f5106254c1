"""One SQL server, tested at a chosen isolation level."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from splitbrain import ForeignSystem, Option, Options, Promise, UsageError
from splitbrain.databases.driver import require_driver


class SqlSystem(ForeignSystem):
    workloads = ("list-append", "bank")
    options = {
        "isolation": Option(
            "serializable",
            "The isolation level of every transaction.",
            choices=("serializable", "repeatable-read", "read-committed"),
        ),
        "think-time": Option(
            0.01, "Mean seconds before each statement, so that transactions overlap."
        ),
        # Isolation shows only under contention, so no seed may draw a milder mix than this.
        "key-count": Option(3, "Keys in use at one time.", minimum=1),
        "max-txn-length": Option(4, "The most steps in a transaction.", minimum=1),
        "read-share": Option(0.5, "The share of steps that read."),
    }
    node_count = 1
    op_timeout = 3.0
    # A restart takes a second or two. Faster kills would leave the only server no time to work.
    pace = 2.0
    libfaketime = True

    extra: ClassVar[str]
    driver: ClassVar[str]
    # The consistency model of each isolation level that is not named after its own.
    models: ClassVar[Mapping[str, str]] = {}

    def promise(self, options: Options) -> Promise:
        level = options["isolation"]
        return Promise(
            consistency=(self.models.get(level, level),),
            faults=("kill", "pause", "clock:jump", "power"),
            recovery_time=60.0,
        )

    def validate(self, options: Options, nodes: Sequence[str]) -> None:
        if len(nodes) != 1:
            raise UsageError(f"{self.extra} runs as one server: give one node, not {len(nodes)}")
        require_driver(self.driver, self.extra)
