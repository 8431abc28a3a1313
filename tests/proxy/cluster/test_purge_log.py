from hypothesis import given
from hypothesis import strategies as st

from proxy.cluster.purge_log import PurgeLog
from proxy.rules.purges import EVERYTHING, Purge

NODES = st.sampled_from("abc")


def of(key):
    return Purge(keys=frozenset({key}))


@given(st.lists(st.tuples(st.sampled_from(["purge", "sync", "restart"]), NODES, NODES), max_size=30))
def test_each_purge_is_applied_once_everywhere_and_guarded_until_then(steps):
    logs, applied = {name: PurgeLog(name) for name in "abc"}, {name: [] for name in "abc"}
    closing = [("sync", one, other) for one in "abc" for other in "abc"]
    purges = []
    for action, node, other in [*steps, *closing]:
        if action == "purge":
            purges.append(of(f"key{len(purges)}"))
            logs[node].add(purges[-1])
            applied[node].append(purges[-1])
        elif action == "sync":
            applied[node] += logs[node].hear(logs[other].news_for(logs[node].seen))
        else:
            stored, logs[node] = logs[node].dump(), PurgeLog(node)
            logs[node].load(stored)
        for purge in applied[node]:
            assert logs[node].may_have_purged(min(purge.keys), logs[other].seen) == (
                purge not in applied[other]
            )
    assert all(sorted(map(repr, done)) == sorted(map(repr, purges)) for done in applied.values())


def test_a_node_that_fell_behind_the_log_empties_its_cache():
    ahead, behind = PurgeLog("a"), PurgeLog("b")
    for number in range(3):
        ahead.add(Purge(keys=frozenset(f"{number} {n}" for n in range(60_000))))
    ahead.prune([behind.seen])
    assert ahead.may_have_purged("any key", behind.seen)
    assert behind.hear(ahead.news_for(behind.seen)) == [EVERYTHING]
    assert behind.seen == ahead.seen


def test_news_that_skips_purges_unknown_here_is_not_taken():
    teller, forgetful = PurgeLog("a"), PurgeLog("b")
    teller.add(of("first"))
    once_known = teller.seen
    teller.add(of("second"))
    assert forgetful.hear(teller.news_for(once_known)) == []
    assert forgetful.hear(teller.news_for(forgetful.seen)) == [of("first"), of("second")]


def test_format_1_opens():
    log = PurgeLog("a")
    log.load(
        b'{"format":1,"entries":[{"author":"b","number":7,"purge":{"prefixes":["/x/"]}}],"forgotten":{"c":3}}'
    )
    assert log.seen == {"b": 7, "c": 3}
    assert log.may_have_purged("00000000/x/1.ts", {"c": 3})
    assert not log.may_have_purged("00000000/y/1.ts", {"c": 3})
