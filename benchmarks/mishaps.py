"""What a poor network does to frames."""

import random
from collections.abc import Iterable, Iterator

Message = tuple[str, bytes]  # topic and payload


def mangle(messages: Iterable[Message], seed: int, share: float = 0.01) -> Iterator[Message]:
    """Lose `share` of the frames, double as many, and swap as many with their source's next."""
    chance = random.Random(seed)
    delayed: dict[str, Message] = {}
    for message in messages:
        topic, fate = message[0], chance.random() / share
        if 1 <= fate < 2 and topic not in delayed:
            delayed[topic] = message
        elif fate >= 1:
            yield from [message] * (2 if 2 <= fate < 3 else 1)
            if topic in delayed:
                yield delayed.pop(topic)
    yield from delayed.values()
