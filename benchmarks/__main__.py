import importlib
import os
import pkgutil
import sys
from pathlib import Path

SUPPORT = {"__main__", "paper_models", "timing"}
GROUPS = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name not in SUPPORT
]

# The peer would otherwise try to download Java tools when it is imported.
os.environ.update(LINE_JMT_DOWNLOAD="0", LINE_CLI_DOWNLOAD="0")

for group in sys.argv[1:] or GROUPS:
    if group not in GROUPS:
        sys.exit(f"choose from {', '.join(GROUPS)}")
    print(f"\n{group}", flush=True)
    importlib.import_module(f"benchmarks.{group}").run()
