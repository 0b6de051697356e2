"""The tracker node's subscriptions and publishers."""
