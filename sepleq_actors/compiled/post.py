"""Messages in flight, for the compiled loop: letters in pages, on a wheel of arrival steps.

Letters due at one step lie side by side, in the order of sending, as the actors' network delivers
them. On a large graph, a list that links single letters would miss the cache at each one.
"""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Cells, Floats, Ints
from sepleq_actors.compiled.pointers import pointer_to, shifted

# A message due further ahead than this waits in its bucket for a later lap.
BUCKETS = 4_096
NONE = -1
_PAGE_CELLS = 1_024

# The cells of a letter, and those of `Post.spare`.
LINK, DUE, SENT_AT, BOOT, EPOCH, SEQ, PAYLOAD = range(7)
FIRST_SPARE, SPARE_COUNT = range(2)


class Post(NamedTuple):
    """All messages in flight. Each bucket is a list of pages."""

    letters: Floats
    """By page, place and cell."""
    following: Ints
    """Each page's next, in its bucket or among the spare ones."""
    first: Ints
    last: Ints
    filled: Ints
    """How many letters each bucket's last page holds. An empty bucket's counts as full."""
    spare: Ints
    reserve: int
    """The most pages that one step can take."""


def empty_post(width: int, most_sent: int) -> Post:
    """`most_sent` is the most messages that one step can send."""
    places = max(1, min(most_sent, _PAGE_CELLS // (PAYLOAD + width)))
    first, last = np.full((2, BUCKETS), NONE, dtype=np.int64)
    return Post(
        letters=np.empty((0, places, PAYLOAD + width)),
        following=np.empty(0, dtype=np.int64),
        first=first,
        last=last,
        filled=np.full(BUCKETS, places, dtype=np.int64),
        spare=np.array([NONE, 0], dtype=np.int64),
        # Each bucket may begin a page, and letters put back for a later lap may begin one more.
        reserve=min(most_sent, most_sent // places + BUCKETS) + 1,
    )


def enlarged(post: Post) -> Post:
    """The same messages, with room for a step and more."""
    old = len(post.following)
    new = old + post.reserve + max(old // 2, 256 // post.letters.shape[1])
    letters = np.empty((new, *post.letters.shape[1:]))
    letters[:old] = post.letters
    following = np.concatenate([post.following, np.arange(old + 1, new + 1)])
    following[-1] = post.spare[FIRST_SPARE]
    post.spare[:] = old, post.spare[SPARE_COUNT] + new - old
    return post._replace(letters=letters, following=following)


def stored(post: Post) -> int:
    places = post.letters.shape[1]
    unfilled = (places - post.filled).sum()
    return int((len(post.following) - post.spare[SPARE_COUNT]) * places - unfilled)


def letter_at(post: Post, page: int, place: int) -> Cells:
    _, places, cells = post.letters.shape
    letter: Cells = shifted(pointer_to(post.letters), (page * places + place) * cells)
    return letter


def new_letter(post: Post, bucket: int) -> Cells:
    """A blank one, at the end of the bucket."""
    filled = pointer_to(post.filled)
    if filled[bucket] == post.letters.shape[1]:
        _add_page(post, bucket)
    place = filled[bucket]
    filled[bucket] = place + 1
    return letter_at(post, pointer_to(post.last)[bucket], place)


def _add_page(post: Post, bucket: int) -> None:
    page = post.spare[FIRST_SPARE]
    post.spare[FIRST_SPARE] = post.following[page]
    post.spare[SPARE_COUNT] -= 1
    post.following[page] = NONE
    if post.first[bucket] == NONE:
        post.first[bucket] = page
    else:
        post.following[post.last[bucket]] = page
    post.last[bucket] = page
    post.filled[bucket] = 0


def take_pages(post: Post, bucket: int) -> tuple[int, int]:
    """Empties the bucket. Gives its first page, and the number of letters on its last."""
    taken = post.first[bucket], post.filled[bucket]
    post.first[bucket] = NONE
    post.filled[bucket] = post.letters.shape[1]
    return taken


def free_page(post: Post, page: int) -> None:
    post.following[page] = post.spare[FIRST_SPARE]
    post.spare[FIRST_SPARE] = page
    post.spare[SPARE_COUNT] += 1
