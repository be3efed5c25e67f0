"""A node that only passes messages: NAME RATE EXECUTOR RELIABILITY REPORT_RATE SOURCES..."""

import sys

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.experimental import EventsExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Float64MultiArray

name, rate, kind, reliability, report_rate, *sources = sys.argv[1:]
rclpy.init()
node = rclpy.create_node(name)
message = Float64MultiArray(data=[0.0] * 40)
for topic, hertz in ("consensus", float(rate)), ("telemetry", float(report_rate)):
    if hertz:
        publisher = node.create_publisher(Float64MultiArray, f"/{name}/{topic}", 10)
        node.create_timer(1 / hertz, lambda publisher=publisher: publisher.publish(message))
qos = QoSProfile(depth=10, reliability=ReliabilityPolicy[reliability])
for source in sources:
    node.create_subscription(Float64MultiArray, source, lambda _: None, qos)
executor = EventsExecutor() if kind == "events" else SingleThreadedExecutor()
executor.add_node(node)
print("ready", flush=True)
executor.spin_until_future_complete(Future(), timeout_sec=300.0)
