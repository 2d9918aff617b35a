"""A bridge as the solver and the scan see it.

The network is solved up to h_max only, so above that order a bridge would find it stiff, and would
commutate too fast. The bridge therefore takes the grid's reactance `grid_x` in series with its
own. Up to h_max that is undone, by driving it with e = u + j h grid_x i, the voltage behind that
reactance. Since e needs the bridge's own current, what it injects is an unknown of its own.
"""

import numpy as np

from hpfkernel.rectifiers.sidebands import admittance
from hpfkernel.rectifiers.spectra import BRANCHES, Bridge, periodic_state

_TINY = 1e-30  # keeps an idle bridge from giving NaN
_LOGGED_STEPS = 200_000  # more than the stiffest bridge takes in a period


def bridge_current(
    orders: np.ndarray, u: np.ndarray, share: np.ndarray | None, **parameters: np.ndarray
) -> np.ndarray:
    """What bridges inject beside their nominal admittance; then the voltage of that current."""
    emf, bridge = _behind_the_grid(orders, u, share, **parameters)
    drawn = periodic_state(orders, emf.reshape(*emf.shape[:2], -1), bridge).current
    grid, nominal = _impedance(orders, parameters["grid_x"]), parameters["nominal"]
    # The Norton current behind the grid's reactance, as seen from the terminals.
    drawn = parameters["scale"] * drawn.reshape(emf.shape)
    injected = _through(nominal, emf - grid * drawn) - drawn
    return np.concatenate([injected, grid * injected / parameters["volts"]], axis=1)


def bridge_sidebands(
    orders: np.ndarray,
    u: np.ndarray,
    window: np.ndarray,
    offsets: np.ndarray,
    **parameters: np.ndarray,
) -> np.ndarray:
    """One bridge's admittance. Sidebands outside the window meet the grid's reactance."""
    emf, bridge = _behind_the_grid(orders, u, None, **parameters)
    state = periodic_state(orders, emf[..., 0], bridge, _LOGGED_STEPS)
    behind = parameters["scale"].item() * admittance(state, window, offsets)
    grid = 1j * parameters["grid_x"].item() * np.add.outer(offsets, window)
    square = behind.reshape(len(offsets), -1, len(window) * emf.shape[1])
    loop = np.eye(square.shape[1]) - square * grid.repeat(emf.shape[1], axis=1)[:, None]
    return np.linalg.solve(loop, square).reshape(behind.shape)


def grid_impedance(
    between: np.ndarray, bridge: np.ndarray, scale: np.ndarray, wiring: np.ndarray, **_: np.ndarray
) -> dict[str, np.ndarray]:
    """What each bridge finds in series, from the impedances between them: (device, device, case).

    Bridges on the same phases switch together as far as they load their chokes alike, and each then
    feels the others' current too. For like units, the sum is exact.
    """
    x, r, x_dc, _b, g, watts = bridge[0]
    units, phases, volts = scale[0, 0], wiring[0, 0], wiring[0, 1]
    load = g + watts / (2 * volts**2) + _TINY
    drop = load * (2 * x + 2 * r + x_dc)
    alike = (np.minimum(drop / drop[:, None], drop[:, None] / drop) ** 2) * (
        phases == phases[:, None]
    )
    felt = between * alike * np.minimum(load / load[:, None], 1) * units
    ohm = (felt.sum(axis=1) / (units + _TINY))[None, None]
    return {"grid_r": ohm.real, "grid_x": ohm.imag}


def link_growth_rate(
    orders: np.ndarray, u: np.ndarray, outputs: np.ndarray, **parameters: np.ndarray
) -> np.ndarray:
    """Of each bridge behind the grid's R and X. Only constant power can make one unstable."""
    emf, bridge = _behind_the_grid(orders, u, None, **parameters)
    branches, grid_r = emf.shape[1], parameters["grid_r"]
    if not bridge.watts.any():
        return np.full(emf.shape[2:], -np.inf)
    emf = emf + grid_r * (_through(parameters["nominal"], u[:, :branches]) - outputs[:, :branches])
    added = np.broadcast_to(_in_line(branches, parameters["scale"], grid_r), emf.shape[2:])
    damped = bridge._replace(r=bridge.r + added.ravel())
    state = periodic_state(orders, emf.reshape(len(orders), branches, -1), damped)
    largest = np.abs(np.linalg.eigvals(np.nan_to_num(state.monodromy))).max(axis=1) + _TINY
    return (np.log(largest) / state.span).reshape(emf.shape[2:])


def _in_line(branches: int, scale: np.ndarray, ohm: np.ndarray) -> np.ndarray:
    """What each line of one unit bears of the grid's ohms."""
    return (BRANCHES[branches][0] ** 2).sum() * scale[0, 0] * ohm[0, 0]


def _through(nominal: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """The nominal admittance's current. Its matrix lies row by row along the second axis."""
    count = voltage.shape[1]
    return sum(nominal[:, k::count] * voltage[:, k, None] for k in range(count))  # type: ignore[return-value]


def _impedance(orders: np.ndarray, grid_x: np.ndarray) -> np.ndarray:
    return 1j * orders[:, None, None, None] * grid_x


def _behind_the_grid(
    orders: np.ndarray,
    u: np.ndarray,
    share: np.ndarray | None,
    bridge: np.ndarray,
    scale: np.ndarray,
    nominal: np.ndarray,
    volts: np.ndarray,
    grid_x: np.ndarray,
    **_: np.ndarray,
) -> tuple[np.ndarray, Bridge]:
    """The voltage e, and one unit of each device and case, with the grid's reactance added."""
    terminal, own = np.split(u, 2, axis=1)
    emf = terminal + _impedance(orders, grid_x) * _through(nominal, terminal) - own * volts
    x, r, x_dc, b, g, watts = bridge[0]
    in_line = _in_line(terminal.shape[1], scale, grid_x)
    load = (scale[0, 0] > 0) * (1.0 if share is None else np.maximum(share, 0))
    values = np.broadcast_arrays(x + in_line, r, x_dc, b, load * g, load * watts, emf[0, 0].real)
    return emf, Bridge(*(value.ravel() for value in values[:-1]))
