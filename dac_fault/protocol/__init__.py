"""What the nodes do, without ROS: they pass in arrays and times, and publish what comes back."""
