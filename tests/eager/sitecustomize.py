"""On the path of a service, this keeps its jobs from lowering their priority, as on a system that has none."""

import os

for name in ("nice", "sched_setscheduler"):
    vars(os).pop(name, None)
