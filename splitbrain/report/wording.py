"""Faults, and the other lines that the harness writes, in words."""

from collections.abc import Mapping
from typing import Any

from splitbrain.checkers.progress import AWAIT_RECOVERY, RECOVERY_OVER
from splitbrain.checkers.verdict import show
from splitbrain.history.op import NEMESIS, Op

# By nemesis and kind, or by nemesis alone. Any argument that is not named here is added at the end.
_BEGINNINGS = {
    "kill": "{nodes} killed",
    "power": "{nodes} lost power",
    "power-cut": "every node went down at once",
    "pause": "{nodes} paused",
    "outage": "{nodes} taken away, to see that the rest work on",
    "partition": "{nodes} cut off from the rest",
    "partition partial": "{first} cut off from {others}",
    "partition ring": "each node reaches only its neighbours in the ring {nodes}",
    "partition bridge": "split in two, and only {first} reaches both halves",
    "partition flapping": "{nodes} cut off from the rest, on and off",
    "partition one-way": "nothing {inbound} {nodes} gets through",
    "packet loss": "{rate:.0%} of packets from {nodes} lost",
    "packet delay": "packets from {nodes} delayed by {seconds:g} s",
    "packet duplication": "{rate:.0%} of packets from {nodes} doubled, up to {seconds:g} s late",
    "packet again": "packets from {nodes} sent again {again:g} s later",
    "packet reordering": "packets from {nodes} reordered within {seconds:g} s",
    "clock jump": "clock of {nodes} moved by {seconds:+g} s",
    "clock strobe": "clock of {nodes} flickers by {seconds:+g} s every {period:g} s",
    "clock drift": "clock of {nodes} drifts by {rate:+.0%}",
    "disk slow": "each sync on {nodes} takes {seconds:g} s longer",
    "disk torn": "the next write on {nodes} torn, and the node killed",
    "disk flip": "{nodes} killed, and a bit flipped on disk",
    "disk lose": "{nodes} killed, and the disk lost",
}
_UNSAID = ("id", "kind", "nodes", "late", "at", "harm", "stagger", "within", "gap")
_MOMENTS = {
    "before-send": "just before a send of",
    "after-send": "just after a send of",
    "before-sync": "just before a sync of",
    "after-sync": "just after a sync of",
    "note": "at the note",
}


def is_our_fault(op: Op) -> bool:
    return isinstance(op.value, dict) and isinstance(op.value.get("id"), int)


def fault_words(nemesis: str, value: Mapping[str, Any]) -> str:
    kind, nodes = value.get("kind") or "", nodes_of(value)
    names = {"nodes": ", ".join(nodes), "first": "".join(nodes[:1]), "others": ", ".join(nodes[1:])}
    names["inbound"] = "to" if value.get("inbound") else "from"
    like = "packet" if nemesis == "client-packet" else nemesis
    variant = "again" if like == "packet" and kind == "duplication" and "again" in value else kind
    form = _BEGINNINGS.get(f"{like} {variant}") or _BEGINNINGS.get(nemesis, "")
    if like != nemesis:
        form = form.replace("from {nodes}", "between {nodes} and clients")
    try:
        text = form.format(**{**value, **names})
    except (KeyError, TypeError, ValueError):
        text = form = ""
    words = [text or f"{nemesis} {kind}".strip() + f" on {names['nodes']}" * bool(nodes)]
    if value.get("stagger") and len(nodes) > 1:
        words.append("to come back one by one")
    if at := value.get("at"):
        moment, _, name = str(at).partition(" ")
        words.append(f"{_MOMENTS[moment]} {name}" if name and moment in _MOMENTS else f"at {at}")
    if isinstance(harms := value.get("harm"), dict):
        words += [
            f"in {harm['file']} at byte {harm.get('offset')}"
            for harm in harms.values()
            if isinstance(harm, dict) and "file" in harm
        ]
    unsaid = (name for name in value if name not in _UNSAID and f"{{{name}" not in form)
    return ", ".join([*words, *(f"{name} {show(value[name])}" for name in unsaid)])


def nodes_of(value: Mapping[str, Any]) -> list[str]:
    nodes = value.get("nodes")
    return [str(node) for node in nodes] if isinstance(nodes, list) else []


def harness_words(op: Op, begun: str | None) -> str | None:
    """`begun` is the words of the fault that this line starts or stops."""
    if op.process != NEMESIS:
        return None
    if op.f == RECOVERY_OVER:
        return "the wait is over"
    if not isinstance(op.value, dict):
        return None
    if op.f == AWAIT_RECOVERY:
        what = "the final reads" if op.value.get("phase") == "final" else "operations"
        return f"waiting for {what} to succeed, each within {show(op.value.get('within'))} s"
    if begun is None:
        return None
    late = op.value.get("late")
    lateness = f" ({late:.2f} s late)" if isinstance(late, float) and late >= 0.005 else ""
    if str(op.f).startswith("start"):
        return begun + lateness
    return f"{'over' if op.value.get('took_effect', True) else 'had no effect'}: {begun}{lateness}"
