"""What sites say to each other, layer by layer, and what clients say to sites."""

from splitbrain import message

# One incarnation of a site: its name, how often it has booted, and how often been declared dead.
Site = tuple[str, int, int]
# A site that founds a group numbers it by the era and the site view. The last part counts changes.
ViewId = tuple[int, int, int]
BroadcastId = tuple[Site, int]
Priority = tuple[int, Site]


def name_of(site: Site) -> str:
    return "{}.{}.{}".format(*site)


@message
class SiteView:
    """Members are oldest first. An era lasts for as long as a majority of the sites survives."""

    era: int
    number: int
    members: tuple[Site, ...]


@message
class Hello:
    """`to` is the incarnation that the sender listens to, `dead` the last that it has given up."""

    sender: Site
    to: Site | None
    dead: Site | None
    received: int
    view: tuple[int, int] | None
    last_era: int
    free: bool


@message
class Data:
    sender: Site
    to: Site
    first: int
    payloads: tuple[object, ...]
    received: int
    urgent: bool


@message
class Proposal:
    views: tuple[SiteView, ...]


@message
class Vote:
    """With no failures that the proposal lacks, it is a positive acknowledgement."""

    number: int
    lacking: tuple[Site, ...]


@message
class Install:
    view: SiteView


@message
class GroupView:
    group: int
    id: ViewId
    members: tuple[Site, ...]


@message
class Post:
    """An application's message. `kind` is the operation that it carries out."""

    name: str
    kind: str
    data: object = None


@message
class Cbcast:
    id: BroadcastId
    view: GroupView
    site_view: int
    post: Post


@message
class Packet:
    """Every message that the last one may follow and that this link has not carried, in order."""

    messages: tuple[Cbcast, ...]


@message
class Flushed:
    """The sender has installed a site view, and has passed on every CBCAST that it held."""

    number: int


@message
class Progress:
    """What the sender has delivered, for garbage collection."""

    site_view: int
    cbcasts: tuple[tuple[Site, int], ...] | None
    finished: tuple[BroadcastId, ...]


@message
class Offer:
    """An ABCAST, or with `exclusive` a GBCAST, which carries a post or the next view."""

    id: BroadcastId
    view: GroupView
    dests: tuple[Site, ...]
    exclusive: bool
    content: Post | GroupView


@message
class Orphan:
    """The coordinator of this broadcast has failed, and the receiver is the next."""

    offer: Offer


@message
class Bid:
    id: BroadcastId
    priority: Priority
    final: bool


@message
class Commit:
    id: BroadcastId
    priority: Priority


@message
class Before:
    """The CBCASTs that precede a GBCAST, and whether its view is still the current one."""

    id: BroadcastId
    cbcasts: frozenset[BroadcastId]
    accepted: bool


@message
class AtHead:
    id: BroadcastId
    current: bool
    decided: Before | None


@message
class Holds:
    id: BroadcastId


@message
class Release:
    id: BroadcastId


@message
class Join:
    group: int
    site_view: int


@message
class NoGroup:
    group: int
    site_view: int


@message
class Seen:
    """A member's reply to a synchronous broadcast."""

    name: str


@message
class GroupState:
    """What a group's members have computed, as of the start of a view."""

    view: GroupView
    count: int
    checksum: int
    pending: tuple[tuple[str, Site], ...]


@message
class Perform:
    kind: str
    group: int
    name: str


@message
class Outcome:
    """Done, not started, or with None unknown."""

    done: bool | None
