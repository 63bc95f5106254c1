"""The log checker accuses a small history exactly when no log at all could have given it."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import combinations, permutations, product
from random import Random

from hypothesis import settings

from splitbrain import check

KEYS, OFFSETS = "xy", range(5)


@dataclass(eq=False)
class Call:
    f: str
    outcome: str
    process: int
    start: float
    end: float
    # Of (key, offset, value).
    sent: list = field(default_factory=list)
    key: str | None = None
    polled: list = field(default_factory=list)
    seeks: bool = False


def explained(calls, realtime):
    """Try every set of unknown calls that may have committed, and every place for each record."""
    unknown = [call for call in calls if call.outcome == "info" and call.sent]
    for chosen in product((False, True), repeat=len(unknown)):
        committed = [call for call in calls if call.outcome == "ok"]
        committed += [call for call, did in zip(unknown, chosen, strict=True) if did]
        sends = [(call, *each) for call in committed for each in call.sent]
        anywhere = range(OFFSETS.stop + len(sends))
        for places in product(*(anywhere if at is None else [at] for _, _, at, _ in sends)):
            log = {(k, at): (v, call) for (call, k, _, v), at in zip(sends, places, strict=True)}
            if len(log) == len(sends) and fits(calls, log, realtime):
                return True
    return False


def fits(calls, log, realtime):
    for call in calls:
        for at, value in call.polled:
            there, sender = log.get((call.key, at), (None, None))
            if there != value or sender is call:
                return False
    return (
        consumers_fit(calls, log)
        and nothing_is_lost(calls, log)
        and producers_fit(log, realtime)
        and some_order_fits(calls, log)
    )


def offsets(log, key):
    return sorted(at for k, at in log if k == key)


def consumers_fit(calls, log):
    # The index of each consumer's next record, where that is known.
    cursors = {}
    for call in calls:
        if call.f == "assign":
            for key in KEYS:
                if key != call.key:
                    cursors.pop((call.process, key), None)
                elif call.seeks:
                    cursors[call.process, key] = 0
        elif call.polled:
            whole, got = offsets(log, call.key), [at for at, _ in call.polled]
            usual = cursors.get((call.process, call.key), whole.index(got[0]))
            first = 0 if call.f == "read" else usual
            if whole[first : first + len(got)] != got:
                return False
            if call.outcome == "ok" and call.f != "read":
                cursors[call.process, call.key] = first + len(got)
    return True


def nothing_is_lost(calls, log):
    for key in KEYS:
        seen = {at for call in calls if call.key == key for at, _ in call.polled}
        if sorted(seen) != offsets(log, key)[: len(seen)]:
            return False
    for read in (call for call in calls if call.f == "read" and call.outcome == "ok"):
        shown = {call for call in calls if call.outcome == "ok" and call.end < read.start}
        for call in calls:
            if call.end < read.start or call is read:
                shown |= {log[call.key, at][1] for at, _ in call.polled}
        for (key, at), (value, sender) in log.items():
            if key == read.key and sender in shown and (at, value) not in read.polled:
                return False
    return True


def producers_fit(log, realtime):
    for (low, (_, first)), (high, (_, second)) in combinations(sorted(log.items()), 2):
        binds = second.outcome == "ok" and (realtime or first.process == second.process)
        if low[0] == high[0] and binds and second.end < first.start:
            return False
    return True


def some_order_fits(calls, log):
    edges = {(log[call.key, at][1], call) for call in calls for at, _ in call.polled}
    involved = {call for edge in edges for call in edge}
    edges |= {(a, b) for a, b in permutations(involved, 2) if a.outcome == "ok" and a.end < b.start}
    while free := {b for b in involved if not any((a, b) in edges for a in involved)}:
        involved -= free
    return not involved


def nearly_valid(random):
    logs, cursors, calls = {key: [] for key in KEYS}, {}, []
    free_at = dict.fromkeys(range(3), -9)
    for now in range(random.randint(3, 9)):
        start = now - random.choice((0.1, 0.1, 1.3))
        process = random.choice([p for p, at in free_at.items() if at < start] or [len(free_at)])
        f = random.choice(("send", "send", "send", "poll", "poll", "poll", "txn", "read", "assign"))
        outcome = "ok" if f == "assign" else random.choice(("ok",) * 5 + ("fail", "info"))
        call = Call(f, outcome, process, start, now + random.choice((0.2, 0.2, 1.4)))
        free_at[process] = 99 if outcome == "info" else call.end
        key = random.choice("xxxy")
        if f == "assign":
            call.key, call.seeks = key, random.random() < 0.5
            if call.seeks:
                cursors[process, key] = 0
        elif f != "send":
            first = 0 if f == "read" else cursors.get((process, key), 0)
            call.key, call.polled = key, logs[key][first : None if f == "read" else first + 2]
            if outcome == "ok" and f != "read":
                cursors[process, key] = first + len(call.polled)
        targets = random.sample(KEYS, 2) if f == "txn" else [key] * (f == "send")
        for key in targets:
            at = (logs[key][-1][0] if logs[key] else -1) + random.choice((1, 1, 2))
            if at in OFFSETS:
                told = outcome != "info" or random.random() < 0.5
                call.sent.append((key, at if told else None, f"{key}{now}"))
                if outcome == "ok" or (outcome == "info" and now % 2):
                    logs[key].append((at, f"{key}{now}"))
        calls.append(call)
    for _ in range(random.choice((0, 1, 1, 2))):
        damage(random, calls)
    return calls


def damage(random, calls):
    call, dice = random.choice(calls), random.randrange(5)
    sent = [(at or 0, v) for each in calls for k, at, v in each.sent if k == call.key]
    if dice == 0 and call.sent:
        call.sent[0] = call.sent[0][0], random.choice(OFFSETS), call.sent[0][2]
    elif dice == 1 and call.sent and call.outcome == "ok":
        call.outcome = "fail"
    elif dice == 2 and call.polled:
        del call.polled[random.randrange(len(call.polled))]
    elif dice == 3 and call.polled:
        call.polled[-1] = random.choice(OFFSETS), random.choice([call.polled[-1][1]] * 3 + ["?"])
    elif call.f not in ("send", "assign") and sent:
        call.polled.insert(random.randint(0, len(call.polled)), random.choice(sent))


def written(calls):
    lines = []
    for call in calls:
        asked = [["send", key, value] for key, _, value in call.sent]
        said = [["send", key, [at, value]] for key, at, value in call.sent]
        if call.f == "assign":
            asked = said = [call.key]
        elif call.key:
            asked.append(["poll"])
            said.append(["poll", {call.key: [*map(list, call.polled)]}])
        common = {"process": call.process, "f": call.f, "seek-to-beginning?": call.seeks}
        lines.append((call.start, {"type": "invoke", "value": asked, **common}))
        lines.append((call.end, {"type": call.outcome, "value": said, **common}))
    return [line for _, line in sorted(lines, key=lambda line: line[0])]


def test_the_checker_agrees_with_a_search_of_every_log():
    seen = Counter()
    for seed in range(max(3000, 20 * settings().max_examples)):
        calls, realtime = nearly_valid(Random(seed)), bool(seed % 2)
        verdict = check(written(calls), "log", options={"realtime": realtime})
        assert not any("premise" in doubt for doubt in verdict.doubts), seed
        assert (verdict.valid is not False) == explained(calls, realtime), (seed, verdict)
        seen.update([verdict.valid, *verdict.anomaly_types])
    assert min(seen[True], seen[False]) > 300 and len(seen) >= 15, seen
