"""Opens rqt_plot once its topics exist, since it silently drops any that it has not discovered."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time

import rclpy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from rqt_plot.main import main as rqt_plot

from ..errors import listed
from ..process import Stop

PATIENCE = 60.0


def main(stop: Stop) -> int:
    curves = remove_ros_args(sys.argv)[1:]
    # rqt's node will share this context, and with it everything discovered so far.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("plot")
    give_up = time.monotonic() + PATIENCE
    while missing := [c for c in curves if not node.count_publishers(c.rpartition("/")[0])]:
        if stop():
            return 0
        if time.monotonic() > give_up:
            node.get_logger().warning(f"opening without {listed(missing)}, which never appeared")
            break
        time.sleep(0.1)

    def follow_launcher() -> None:
        while not stop():
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=follow_launcher, daemon=True).start()
    sys.argv = ["rqt_plot", "--empty", *curves]
    return rqt_plot()
