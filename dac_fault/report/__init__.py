"""Results: the files, figures and summary that the simulator and the monitor both write."""
