"""The node's compiled path from a topic of events to the topics of poses. It calls ROS by addresses alone."""
