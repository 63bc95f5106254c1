"""The commands that run nothing."""

from typing import Any

from splitbrain.cli import console, flags
from splitbrain.errors import UsageError


def list_(as_json: flags.AsJson = False) -> int:
    """List the systems with their workloads, options and bugs, the nemeses, and the models.

    Example: splitbrain list --json
    """
    from splitbrain.checkers.catalog import CHECKERS
    from splitbrain.checkers.transactions import models
    from splitbrain.harness import registry
    from splitbrain.nemesis.catalog import NEMESES
    from splitbrain.systems.membership import Membership

    nemeses: dict[str, Any] = {**NEMESES, Membership.name: Membership}
    systems = {}
    for name in registry.installed_systems():
        try:
            systems[name] = _describe(name)
        except UsageError as error:
            console.complain(f"the system {name} is registered but broken: {error}")
    if as_json:
        listing = {"systems": systems, "nemeses": list(nemeses), "models": list(CHECKERS)}
        console.emit(listing | {"consistency_models": list(models.NAMES)})
        return 0
    for name, system in systems.items():
        console.say(f"{name}: {system['summary']}")
        console.say(f"  runs on:   {', '.join(system['on'])}")
        console.say(f"  workloads: {', '.join(system['workloads'])}")
        for key, option in system["options"].items():
            values = "|".join(map(str, option["choices"] or [option["default"]]))
            varies = " The seed varies it." if option["varies"] else ""
            console.say(f"  --option {f'{key}={values}':<28} {option['help']}{varies}")
        for bug, summary in system["bug_summaries"].items():
            console.say(f"  --bug {bug:<31} {summary}")
        console.say()
    console.say("nemeses, with their kinds (choose one as partition:ring):")
    for name, nemesis in nemeses.items():
        console.say(f"  {name}: {', '.join(nemesis.kinds)}")
    console.say("\nmodels for `check`, with their options:")
    for name, entry in CHECKERS.items():
        console.say(f"  {name}{': ' * bool(entry.options)}{', '.join(entry.options)}")
    console.say(f"\nconsistency models: {', '.join(models.NAMES)}")
    return 0


def _describe(name: str) -> dict[str, Any]:
    from splitbrain.cluster.abilities import CLUSTERS
    from splitbrain.harness import registry, simulable

    system = registry.find_system(name)
    workloads = registry.workloads_by_name(system.workloads)
    options = dict(system.options)
    for workload in workloads.values():
        options |= {key: each for key, each in workload.options.items() if key not in options}
    defaults = {key: each.default for key, each in options.items()}
    is_python = not simulable.foreign_command(system, ("n1",), defaults)
    return {
        "summary": (system.__doc__ or "").strip().partition("\n")[0],
        "workloads": list(workloads),
        "bugs": list(system.bugs()),
        "bug_summaries": {bug: planted.summary for bug, planted in system.bugs().items()},
        "options": {
            key: {"default": each.default, "choices": each.choices, "help": each.help}
            | {"varies": bool(each.vary)}
            for key, each in options.items()
        },
        "on": [on for on, can in CLUSTERS.items() if not can.simulates_os or is_python],
    }


def clean() -> int:
    """Remove the containers and networks that killed runs left. Running tests are spared.

    Example: splitbrain clean
    """
    from splitbrain.cluster.real import docker_owners

    removed = docker_owners.clean()
    console.say("\n".join(f"removed {name}" for name in removed) or "nothing to remove")
    return 0
