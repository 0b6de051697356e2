"""The library for recordings: open one, track it, and use the result. The commands are built on it."""
