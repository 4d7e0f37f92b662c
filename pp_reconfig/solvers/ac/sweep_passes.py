"""The two passes of a sweep: currents towards the source, then voltages away from it."""

from pp_reconfig.kernels import ZERO, inner
from pp_reconfig.kernels.simd import Table, load, store
from pp_reconfig.solvers.ac.feeder_layout import Records

# The rows of a complex table with a column for each place. Loads are a shunt, a fixed power and a fixed current.
V, V_BEFORE, OWN, SERIES, FROM_HERE, SHUNT, FIXED_POWER, FIXED_CURRENT, N_ROWS = range(9)


@inner
def carry(links: Records, places: Records, count: int, table: Table, v_source: complex) -> None:
    """From the OWN current of each place to the SERIES current that feeds it, and to its V. That of place 0 is zero.

    The sums stay in a register, so that no step waits for memory. A series current is the sum of all from its place on,
    less that of all from its end on: so the shape of the tree costs no wrongly guessed jumps.
    """
    total = load(table, V, ZERO)
    v, at = total + v_source, count - 1
    store(table, FROM_HERE, count, total)
    while at > 0:
        place = places[at]
        total += load(table, OWN, at)
        rest = load(table, FROM_HERE, place.end)
        store(table, SERIES, at, total - rest)
        if place.has_tap:
            total = rest + links[place.link].near_per_far * (total - rest)
        store(table, FROM_HERE, at, total)
        at -= 1
    for at in range(1, count):
        place = places[at]
        if not place.follows:
            v = load(table, V, place.above) if place.above else v
            if place.has_tap:
                v = links[place.link].far_per_near * v
        v -= place.z * load(table, SERIES, at)
        store(table, V, at, v)
