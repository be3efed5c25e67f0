"""The ROS 2 nodes, and the ways to start them. `plan` and `supervisor` import no ROS."""
