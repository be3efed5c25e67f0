"""A plan as `launch` actions: all of both launch files."""

from __future__ import annotations

import atexit
import sys
from functools import partial
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from ..errors import DacFaultError, InputError
from .arguments import declared, plan_for
from .plan import Plan

_DISPLAYS = {"rviz": "rviz2", "plot": "rqt_plot"}


def launch_description(robot: bool) -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in declared(robot).items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=partial(_nodes, robot=robot))])


def _nodes(context: Any, robot: bool) -> list[Any]:
    # When another launch file includes ours, the command line holds that file's arguments.
    ours = any(word.endswith(("network.launch.py", "robot.launch.py")) for word in sys.argv)
    typed = [word.partition(":=")[0] for word in context.argv if ":=" in word] if ours else []
    try:
        plan = plan_for(context.launch_configurations, robot, typed)
        atexit.register(plan.close)
        for process in plan.processes:
            package = _DISPLAYS.get(process.label)
            if package and package not in get_packages_with_prefixes():
                raise InputError(f"{process.label}:=true needs {package}, which is not installed")
    except DacFaultError as error:
        print(f"dac_fault: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None
    return [
        Node(
            package=process.package,
            executable=process.executable,
            namespace=process.namespace or None,
            exec_name=process.label,
            arguments=list(process.arguments),
            additional_env=plan.environment,
            output="screen",
            sigterm_timeout="120" if process.label == "monitor" else "10",
            on_exit=partial(_on_exit, plan, process.label),
        )
        for process in plan.processes
    ]


def _on_exit(plan: Plan, label: str, event: Any, context: Any) -> list[Any]:
    if context.is_shutdown or not plan.ended(label, event.returncode):
        return []
    if plan.failures:  # an error is the only way to make `ros2 launch` exit with 1
        return [OpaqueFunction(function=partial(_fail, " ".join(plan.failures)))]
    return [Shutdown(reason="the run is over")]


def _fail(reason: str, context: Any) -> None:
    raise DacFaultError(reason)
