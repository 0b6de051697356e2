"""When a fixed frame begins, and from when its poses count."""
