"""The two passes of a sweep: currents towards the source, then voltages away from it."""

from pp_reconfig.kernels import ZERO, inner
from pp_reconfig.kernels.simd import Table, load, store
from pp_reconfig.solvers.ac.feeder_layout import Records

# The rows of a complex table with a column for each place. Loads are a shunt, a fixed power and a fixed current.
V, V_BEFORE, CURRENT, SHUNT, FIXED_POWER, FIXED_CURRENT, OWN, N_ROWS = range(8)


@inner
def carry(links: Records, places: Records, count: int, table: Table, v_source: complex) -> None:
    """From the CURRENT that each place draws by itself to the one that feeds it, and to its V.

    Along a line the sums stay in a register, so that no step waits for memory. The V of place 0 must be zero.
    """
    total = zero = load(table, V, ZERO)
    at = count - 1
    while at > 0:
        place = places[at]
        total += load(table, CURRENT, at)
        store(table, CURRENT, at, total)
        if not place.follows:
            if links[place.link].has_tap:
                total = links[place.link].near_per_far * total
            store(table, CURRENT, place.above, load(table, CURRENT, place.above) + total)
            total = zero
        at -= 1
    v = zero + v_source
    for at in range(1, count):
        place = places[at]
        if not place.follows:
            v = load(table, V, place.above) if place.above else v
            if links[place.link].has_tap:
                v = links[place.link].far_per_near * v
        v -= place.z * load(table, CURRENT, at)
        store(table, V, at, v)
