"""Messages in flight, for the compiled loop: a pool of slots on a wheel of arrival steps."""

from typing import NamedTuple

import numpy as np

from sepleq_actors.base.arrays import Floats, Ints

# A message due further ahead than this waits in its bucket for a later lap.
BUCKETS = 4_096
NONE = -1

# The columns of `Post.tags`, of `Post.letters`, and the cells of `Post.spare`.
NEXT, LINK, DUE, TAGS = range(4)
BOOT, EPOCH, SEQ, PAYLOAD = range(4)
FIRST_SPARE, SPARE_COUNT = range(2)


class Post(NamedTuple):
    letters: Floats
    tags: Ints
    first: Ints
    """Each bucket is a linked list in the order of sending, as the actors' network delivers."""
    last: Ints
    spare: Ints


def empty_post(width: int) -> Post:
    first, last = np.full((2, BUCKETS), NONE, dtype=np.int64)
    letters, tags = np.empty((0, PAYLOAD + width)), np.empty((0, TAGS), dtype=np.int64)
    return Post(letters, tags, first, last, np.array([NONE, 0], dtype=np.int64))


def enlarged(post: Post, slots: int) -> Post:
    """The same messages, with `slots` more spare slots."""
    old, new = len(post.tags), len(post.tags) + slots
    letters, tags = np.empty((new, post.letters.shape[1])), np.empty((new, TAGS), dtype=np.int64)
    letters[:old], tags[:old] = post.letters, post.tags
    tags[old:, NEXT] = np.arange(old + 1, new + 1)
    tags[-1, NEXT] = post.spare[FIRST_SPARE]
    post.spare[:] = old, post.spare[SPARE_COUNT] + slots
    return post._replace(letters=letters, tags=tags)


def enqueue(post: Post, slot: int, bucket: int) -> None:
    post.tags[slot, NEXT] = NONE
    if post.first[bucket] == NONE:
        post.first[bucket] = slot
    else:
        post.tags[post.last[bucket], NEXT] = slot
    post.last[bucket] = slot


def take_slot(post: Post, link: int, due: int) -> int:
    slot: int = post.spare[FIRST_SPARE]
    post.spare[FIRST_SPARE] = post.tags[slot, NEXT]
    post.spare[SPARE_COUNT] -= 1
    post.tags[slot, LINK] = link
    post.tags[slot, DUE] = due
    enqueue(post, slot, due & (BUCKETS - 1))
    return slot


def free_slot(post: Post, slot: int) -> None:
    post.tags[slot, NEXT] = post.spare[FIRST_SPARE]
    post.spare[FIRST_SPARE] = slot
    post.spare[SPARE_COUNT] += 1
