"""Chooses among a bag's topics, and reads those whose messages are few."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import InputError, log
from ..messages.decoder import usual_type
from .bag_storage import Bag


def sole(topics: list[str]) -> str | None:
    return topics[0] if len(topics) == 1 else None


def kind_of(bag: Bag, topic: str) -> str:
    return usual_type(bag.types[topic], bag.definitions.get(topic, ""))


def only_topic(bag: Bag, path: Path, types: tuple[str, ...], wanted: str | None, noun: str, option: str) -> str:
    topics = [topic for topic in bag.types if kind_of(bag, topic) in types and bag.counts[topic]]
    if not topics:
        raise InputError(f"{path} has no {noun} topic, only {', '.join(bag.types)}; record one of the type {types[0]}")
    matching = [topic for topic in topics if not wanted or topic.lstrip("/") == wanted.lstrip("/")]
    if len(matching) != 1:
        raise InputError(f"{path} has the {noun} topics {', '.join(topics)}; choose one with {option}")
    return matching[0]


def deserialised(bag: Bag, topic: str) -> Iterator[Any]:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if bag.is_ros1 else Stores.ROS2_JAZZY)
    for data in bag.messages(topic):
        try:
            yield (store.deserialize_ros1 if bag.is_ros1 else store.deserialize_cdr)(data, bag.types[topic])
        except Exception:  # generated code, which raises whatever the bytes lead to
            log.warning("skipped a malformed message on %s", topic)
