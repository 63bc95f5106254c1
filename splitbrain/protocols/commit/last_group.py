"""Recovery from total failure: finding the last sites to fail from their alive sets (6.2)."""

from collections.abc import Mapping

from splitbrain.protocols.commit.messages import Report
from splitbrain.protocols.commit.tables import COMMITTABLE, Sites


def reduction(site: str, recovered: Mapping[str, Report]) -> set[str]:
    """The site's alive set, less all who can be shown to have failed before it (figure 6.2)."""
    alive, tried = set(recovered[site].alive), {site}
    while earlier := set(recovered) - alive - tried:
        for other in earlier:
            alive &= set(recovered[other].alive)
        tried |= earlier
    return alive


def candidates(recovered: Mapping[str, Report]) -> set[str]:
    """The sites that no recovered site saw fail. They include the last group."""
    return set.intersection(*(set(report.alive) for report in recovered.values()))


def proven_last(recovered: Mapping[str, Report]) -> set[str]:
    """The sites that theorem 6.3 shows to be in the last group."""
    back = set(recovered)
    return {site for site in candidates(recovered) & back if reduction(site, recovered) <= back}


def outcome(recovered: Mapping[str, Report], sites: Sites) -> str | None:
    """Commit if and only if a site of the last group is committable. None while that is unknown.

    A recovered site's log stands still, so whoever gets an answer gets the same one. That is why
    there is no second phase, and why a further total failure does no harm.
    """
    last = proven_last(recovered)
    committable = {site for site, report in recovered.items() if report.state in COMMITTABLE}
    if last & committable:
        return "c"
    if last and not candidates(recovered) & committable:
        return "a"
    # Sites that wrongly took each other for dead leave no last group. But none has decided.
    return "a" if len(recovered) == len(sites) else None
