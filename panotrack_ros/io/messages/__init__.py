"""The codecs of ROS messages, which bags and live topics share."""
