"""Makes histories of transactions from a store that keeps one isolation level, or nearly so."""

import itertools


def borderline(random, write, most=6):
    """A few transactions, each of which sees some of the earlier ones, by one of several rules."""
    keys = "xyz"[: random.choice((1, 2, 2, 2, 3, 3, 3))]
    rule = random.choice(("any", "closed", "closed", "prefix", "prefix", "growing"))
    sees_conflicts, sees_own = random.random() < 0.5, random.random() < 0.5
    keen, noise = random.choice((0.3, 0.6, 0.85)), random.choice((0, 0, 0, 0, 0.1))
    values, committed, calls, processes = itertools.count(1), [], [], [0, 1, 2, 3]
    for _ in range(random.randint(most // 2, most)):
        share, slot = random.choice((0, 0.5, 0.5, 0.7, 1)), random.randrange(len(processes))
        asked = [
            ["r", key, None] if random.random() < share else [write, key, next(values)]
            for key in random.choices(keys, k=random.choice((1, 2, 2, 3, 4)))
        ]
        call = {"asked": asked, "process": processes[slot], "value": []}
        call["keys"] = {key for f, key, _ in asked if f != "r"}
        seen = {
            at
            for at, other in enumerate(committed)
            if random.random() < keen
            or (sees_conflicts and other["keys"] & call["keys"])
            or (sees_own and other["process"] == call["process"])
        }
        if rule == "closed":
            seen = seen.union(*(committed[at]["seen"] for at in seen))
        if rule == "prefix":
            seen = set(range(max(seen, default=-1) + 1))
        for f, key, value in asked:
            if rule == "growing" and committed:
                seen.add(random.randrange(len(committed)))
            if f == "r":
                shown = [at for at in sorted(seen) if key in committed[at]["keys"]]
                if shown and random.random() >= noise and write == "append":
                    shown = range(shown[-1] + 1)
                own = call["value"] * (random.random() >= noise)
                if any(step[:2] == [write, key] for step in own):
                    shown = range(len(committed))
                steps = [step for at in shown for step in committed[at]["asked"]] + own
                value = [step[2] for step in steps if step[:2] == [write, key]]
                value = value if write == "append" else [None, *value][-1]
            call["value"].append([f, key, value])
        call["type"] = random.choices(("ok", "fail", "info"), (12, 1, 2))[0] if calls else "ok"
        if random.random() < {"ok": 1, "fail": noise, "info": 0.7}[call["type"]]:
            committed.append(call | {"seen": seen})
        if call["type"] == "info" and random.random() < 0.7:
            processes[slot] += 4
        calls.append(call)
    return _overlapped(random, calls)


def _overlapped(random, calls):
    events, free_at, slack = [], {}, random.choice((0.6, 2, 8))
    for at, call in enumerate(calls):
        start = max(at - random.random() * slack, free_at.get(call["process"], -99) + 0.001)
        end = free_at[call["process"]] = max(start + 0.001, at + random.random() * slack)
        common = {"process": call["process"], "f": "txn"}
        done = call["value" if call["type"] == "ok" else "asked"]
        events.append((start, {"type": "invoke", "value": call["asked"], **common}))
        events.append((end, {"type": call["type"], "value": done, **common}))
    return [op for _, op in sorted(events, key=lambda event: event[0])]
