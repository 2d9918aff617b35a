"""Which harmonic orders a case has to be solved at."""

import numpy as np

from hpfkernel.case import Case


def live_orders(case: Case) -> np.ndarray:
    """The orders that can be other than zero. Only an even order breaks half-wave symmetry."""
    excited, mixed = {1}, set()
    for device in case.devices.values():
        excited.update(device.excited_orders(case))
        mixed.add(device.mixed_orders(case))
    orders = np.array(sorted(order for order in excited if order <= case.h_max))
    if mixed <= {"none"}:
        return orders
    if "all" in mixed or not all(orders % 2):
        return np.arange(case.h_max + 1)
    return np.arange(1, case.h_max + 1, 2)
