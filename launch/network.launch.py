"""The whole network on this machine. With no arguments, the paper's Example II."""

from launch import LaunchDescription

from dac_fault.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(robot=False)
