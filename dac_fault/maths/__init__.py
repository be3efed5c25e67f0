"""The mathematics: NumPy and SciPy only, with no ROS, file or clock.

Equation numbers are those of George, Elwin, Freeman and Lynch, "Distributed Fault Detection and
Accommodation in Dynamic Average Consensus".
"""
