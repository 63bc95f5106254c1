from itertools import combinations, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from splitbrain import History
from splitbrain.checkers.broadcast import check_broadcast
from splitbrain.checkers.broadcast.findings import MEANINGS

PRIMITIVES = {"c": "cbcast", "a": "abcast", "g": "gbcast"}


def note(word):
    """'G1=pq' installs a view, '!Gc1' sends the CBCAST Gc1 to G, and 'Gc1' receives it.

    'G1~7' notes a state. A send may end in '?' for a request, or '>Gc1' for its answer.
    """
    if "=" in word:
        return "view", {"group": word[0], "view": int(word[1]), "members": list(word[3:])}
    if "~" in word:
        return "state", {"group": word[0], "view": int(word[1]), "state": word[3:]}
    if word[0] != "!":
        return "deliver", {"group": word[0], "message": word}
    role = {"": {}, "?": {"request": True}, ">": {"answers": word[5:]}}[word[4:5]]
    return "send", {"group": word[1], "message": word[1:4], "primitive": PRIMITIVES[word[2]]} | role


def history(calls=(), **processes):
    lines = [
        dict(zip(("f", "value"), note(word), strict=True), type="info", process=process)
        for process, text in processes.items()
        for word in text.split()
    ]
    for kind, f, name in map(str.split, calls):
        lines += [
            {"type": each, "process": 0, "f": f, "value": [name[0], name]}
            for each in ("invoke", kind)
        ]
    return History(lines)


DRAINED = {"p": "G1=pq !Gg9 Gg9", "q": "G1=pq Gg9"}
REJECTED = [
    ("invented-message", {"p": "G1=p !Gc1 Gc1 Gc2"}),
    ("invented-message", {"p": "G1=p Ga1 !Ga1"}),
    ("duplicate-delivery", {"p": "G1=p !Gc1 Gc1 Gc1"}),
    ("stray-delivery", {"p": "G1=p !Gc1 Gc1", "q": "Gc1"}),
    ("failed-send", DRAINED | {"calls": ["ok drain Gg9", "fail gbcast Gg9"]}),
    ("message-after-failure", {"p": "G1=pq G2=p Gc1", "q": "G1=pq !Gc1"}),
    ("partial-delivery", {"p": "G1=pq !Gc1 Gc1", "q": "G1=pq"}),
    ("partial-delivery", {"p": "G1=pqr Gc1 G2=pq", "q": "G1=pqr G2=pq", "r": "G1=pqr !Gc1 Gc1"}),
    ("lost-message", {"p": "G1=p !Ga1 !Ga2 Ga2"}),
    ("lost-message", {"p": "G1=pq !Gg9 Gg9", "q": "G1=pq", "calls": ["ok drain Gg9"]}),
    (
        "lost-message",
        {"p": "G1=pq !Gc1 Gc1", "q": "G1=pq G2=q !Gg9 Gg9"}
        | {"calls": ["ok flush Gc1", "ok drain Gg9"]},
    ),
    ("causal-order", {"p": "G1=pq !Gc1 Gc1 !Gc2 Gc2", "q": "G1=pq Gc2 Gc1"}),
    # The chain runs through two other groups, and r never hears of the middle one.
    (
        "causal-order",
        {
            "p": "G1=pr H1=pq !Gc1 Gc1 !Hc2 Hc2",
            "q": "H1=pq K1=qr Hc2 !Kc3 Kc3",
            "r": "G1=pr K1=qr Kc3 Gc1",
        },
    ),
    ("total-order", {"p": "G1=pq H1=pq !Ga1 Ga1 Ha2", "q": "G1=pq H1=pq !Ha2 Ha2 Ga1"}),
    # No two processes disagree, yet no one order fits all three.
    (
        "total-order",
        {
            "p": "G1=pq K1=pr !Ga1 Ka3 Ga1",
            "q": "G1=pq H1=qr !Ha2 Ga1 Ha2",
            "r": "H1=qr K1=pr !Ka3 Ha2 Ka3",
        },
    ),
    ("gbcast-order", {"p": "G1=pq !Gc1 Gc1 Gg2", "q": "G1=pq !Gg2 Gg2 Gc1"}),
    ("gbcast-order", {"p": "G1=pq H1=pq !Hc1 Hc1 Gg2", "q": "G1=pq H1=pq !Gg2 Gg2 Hc1"}),
    ("different-views", {"p": "G1=pqr !Gc1 Gc1 G2=pq", "q": "G1=pqr G2=pq Gc1"}),
    ("view-conflict", {"p": "G1=pq !Gc1 Gc1 G2=p", "q": "G1=pq Gc1 G2=q"}),
    ("view-order", {"p": "G1=pqr G2=pq G3=pq !Gc1 Gc1", "q": "G1=pqr G3=pq Gc1"}),
    ("view-order", {"p": "G1=pq G2=p !Gc1 Gc1", "q": "G1=pq G3=q"}),
    ("view-order", {"p": "G1=p !Gc1 Gc1 G2=pq"}),
    ("view-order", {"p": "G2=p G1=p !Gc1 Gc1"}),
    ("state-divergence", {"p": "G1=p !Gc1 Gc1 G2=pq G2~1", "q": "G2=pq G2~0"}),
    ("duplicate-answer", {"p": "G1=p !Gc1? Gc1 !Gc2>Gc1 Gc2 !Gc3>Gc1 Gc3"}),
    ("unanswered-request", {"p": "G1=p !Gc1? Gc1"}),
]


@pytest.mark.parametrize(("anomaly", "texts"), REJECTED)
def test_an_anomaly_is_found_named_and_explained(anomaly, texts):
    verdict = check_broadcast(history(**texts))
    assert verdict.anomaly_types == [anomaly]
    for found in verdict.anomalies:
        ends = {end for step in found.steps for end in (step.before, step.after)}
        assert found.details["meaning"] and found.ops and ends <= {op.index for op in found.ops}


def test_every_anomaly_has_a_case():
    assert {anomaly for anomaly, _ in REJECTED} == set(MEANINGS)


@pytest.mark.parametrize(
    "texts",
    [
        {"p": "G1=pq !Gc1 Gc1 Gc2", "q": "G1=pq !Gc2 Gc2 Gc1"},
        # A process that fails may have delivered what nobody else does, or in another order.
        {"p": "G1=pq !Gc1 Gc1", "q": "G1=pq G2=q"},
        {"p": "G1=pq !Ga1 !Ga2 Ga1 Ga2", "q": "G1=pq Ga2 Ga1 G2=q"},
        {"p": "G1=p !Gc1 Gc1 G2=pq !Gc2 Gc2", "q": "G2=pq Gc2"},
        {"p": DRAINED["p"] + " !Gc1 Gc1", "q": DRAINED["q"], "calls": ["ok drain Gg9"]},
    ],
)
def test_what_virtual_synchrony_allows_is_valid(texts):
    assert check_broadcast(history(**texts)).valid is True


@pytest.mark.parametrize(
    "lines",
    [
        [],
        list(history(p="G1=p !Gc1 !Gc1 Gc1")),
        list(history(calls=["ok gbcast Gg9"], **DRAINED)),
        [{"type": "info", "process": "p", "f": "deliver", "value": 3}],
        [
            {"type": "info", "process": "p", "f": "view", "value": value}
            for value in ({"group": 1, "view": view, "members": ["p"]} for view in (1, "a"))
        ],
    ],
)
def test_a_history_that_proves_nothing_is_unknown(lines):
    assert check_broadcast(History(lines)).valid == "unknown"


def small_history(random):
    """A synchronous execution, in which processes may crash, with up to two slips."""
    words = {process: [] for process in "pqr"}
    views, numbers, crashed = {}, {"G": 0, "H": 0}, set()

    def tell(group, word):
        for member in set(views[group]) - crashed:
            words[member].append(word)

    def install(group, members):
        views[group], numbers[group] = "".join(sorted(members)), numbers[group] + 1
        tell(group, f"{group}{numbers[group]}={views[group]}")

    for group in "GH":
        install(group, random.choice(("pq", "qr", "pqr", "pqr")))
    for number in range(random.randint(2, 4)):
        group, action = random.choice("GH"), random.choice("cccaagv")
        if action != "v":
            sender = random.choice(views[group])
            words[sender].append(f"!{group}{action}{number}")
            tell(group, f"{group}{action}{number}")
        elif len(views[group]) < 3 and not crashed:
            install(group, "pqr")
        elif not crashed:
            crashed.add(victim := random.choice(views[group]))
            for each in "GH":
                if victim in views[each]:
                    install(each, views[each].replace(victim, ""))
    for _ in range(random.randint(0, 2)):
        mine = words[random.choice("pqr")]
        if len(mine) > 1:
            at, slip = len(mine) - 1 - random.randint(0, len(mine) - 2), random.randint(0, 9)
            if slip < 7:
                mine[at - 1], mine[at] = mine[at], mine[at - 1]
            elif slip < 9:
                del mine[at]
            elif mine[at][0] != "!":
                mine.append(mine[at])
    return words


def is_virtually_synchronous(words):
    """Each clause of docs/systems/isis.md, read literally."""
    got = {p: [w for w in mine if w[0] != "!"] for p, mine in words.items()}
    senders = {w[1:]: p for p, mine in words.items() for w in mine if w[0] == "!"}
    views = sorted({w for mine in got.values() for w in mine if "=" in w})
    last = {view[0]: view for view in views}

    def is_barrier(w):
        return "=" in w or w[1] == "g"

    def view_at(p, w):
        earlier = words[p][: words[p].index(w)]
        return next((v for v in earlier[::-1] if "=" in v and v[0] == w.lstrip("!")[0]), "")

    def stretch(p, group, end):
        mine = [w for w in got[p][: end and got[p].index(end)] if w[0] == group]
        start = max((at for at, w in enumerate(mine) if is_barrier(w)), default=None)
        return None if start is None else (mine[start], set(mine[start:]))

    def counts(p, w):
        later = got[p][got[p].index(w) + 1 :]
        return p in last[w[0]][3:] or any(is_barrier(v) and v[0] == w[0] for v in later)

    for p, mine in got.items():
        if len(set(mine)) < len(mine):
            return False
        for w in (w for w in mine if "=" not in w):
            view = view_at(p, w)
            if w not in senders or p not in view[3:]:
                return False
            earlier = [v for v in views if v[0] == w[0] and v < view]
            if senders[w] not in view[3:] and any(senders[w] in v[3:] for v in earlier):
                return False
        for group in last:
            every = [v for v in views if v[0] == group]
            installed = [v for v in mine if v in every]
            start = next((at for at, v in enumerate(every) if p in v[3:] and v in installed), 0)
            if installed != every[start : start + len(installed)]:
                return False
            if installed and start and p in every[start - 1][3:]:
                return False
            if p in last[group][3:] and last[group] not in installed:
                return False
    if any(
        p in last.get(m[0], "")[3:] and all(m not in g for g in got.values())
        for m, p in senders.items()
    ):
        return False
    for p, q in combinations(got, 2):
        common = [w for w in got[p] if w in got[q]]
        ends = [(w[0], w) for w in common if is_barrier(w)]
        ends += [(group, None) for group, view in last.items() if {p, q} <= set(view[3:])]
        for group, end in ends:
            one, other = stretch(p, group, end), stretch(q, group, end)
            if one and other and one != other:
                return False
        for a, b in combinations([w for w in common if counts(p, w) and counts(q, w)], 2):
            if (is_barrier(a) or is_barrier(b)) and got[q].index(a) > got[q].index(b):
                return False

    leads = {
        (a.lstrip("!"), b[1:])
        for mine in words.values()
        for a, b in combinations(mine, 2)
        if b[0] == "!"
    }
    leads = {(a, b) for a, b in leads if a in senders}
    causal = {(a, b) for a, b in leads if a[1] == b[1] == "c"}
    for relation in (leads, causal):
        for via, a, b in product(senders, repeat=3):
            if (a, via) in relation and (via, b) in relation:
                relation.add((a, b))
    if any(a == b for a, b in leads):
        return False
    for (a, b), q in product(causal, got):
        receivers = [p for p in (senders[a], *got) if a in got[p]]
        view = view_at(receivers[0], a) if receivers else view_at(senders[a], "!" + a)
        if b in got[q] and q in view[3:] and a not in got[q][: got[q].index(b)]:
            return False

    orders = [[w for w in mine if w[1] != "c" and counts(p, w)] for p, mine in got.items()]
    return has_common_order(orders)


def has_common_order(orders):
    """Take away whatever nobody has after something else, until nothing is left."""
    firsts = {w for order in orders for w in order if all(w not in o[1:] for o in orders)}
    rest = [[w for w in order if w not in firsts] for order in orders]
    return not any(orders) or (bool(firsts) and has_common_order(rest))


@settings(max_examples=max(600, settings().max_examples))
@given(st.randoms(use_true_random=False))
def test_it_agrees_with_a_literal_reading_of_the_definition(random):
    words = small_history(random)
    verdict = check_broadcast(history(**{p: " ".join(mine) for p, mine in words.items()}))
    assert (verdict.valid is not False) is is_virtually_synchronous(words)


def test_a_client_with_a_name_is_not_passed_over():
    ops = [op.as_record() for op in history(["fail gbcast Gg9"], **DRAINED)]
    named = [op | {"process": "client"} if op["process"] == 0 else op for op in ops]
    assert check_broadcast(History(named)).anomaly_types == ["failed-send"]
