"""Prints each benchmark's tables as Markdown. Name some to run only those."""

import sys
from importlib import import_module

from dac_fault.process import single_threaded

NAMES = ("nodes", "scale", "tracking", "choosing")

if __name__ == "__main__":
    single_threaded()
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    for name in sys.argv[1:] or NAMES:
        import_module(f".{name}", __package__).main()
