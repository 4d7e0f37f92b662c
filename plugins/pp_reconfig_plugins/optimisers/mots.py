"""Multi-objective tabu search, after Maciel (2012). docs/methods/maciel.md lists the departures."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

from numpy.random import Generator

from pp_reconfig.plugin_api import Decision, Optimiser, Problem, Stopped, require_range, short_move
from pp_reconfig_plugins.optimisers.evolution import Explorer, Member, Operators, survivors
from pp_reconfig_plugins.optimisers.numbering import Numbering

_DRAWS_PER_NEIGHBOUR = 200


@dataclass(frozen=True, kw_only=True)
class MotsOptions:
    #: Scored at each step. By default 12; with the thesis' operators a twentieth of the evaluations, up to 200.
    neighbours: int | None = None
    tabu_length: int = 10
    #: With the thesis' operators, how many bus numbers a unit may move. By default 55 % of them.
    step: int | None = None
    operators: Operators = "feeder"

    def __post_init__(self) -> None:
        require_range("neighbours", self.neighbours, 1, whole=True)
        require_range("tabu_length", self.tabu_length, 0, whole=True)
        require_range("step", self.step, 2, whole=True)


class Mots(Optimiser):
    """Tabu search that walks from one non-dominated point to the next (MOTS, Maciel 2012)."""

    uses_global_random = False
    Options = MotsOptions
    options: MotsOptions

    def search(self, problem: Problem, rng: Generator) -> Stopped:
        options = self.options
        numbering = Numbering(problem.space, rng) if options.operators == "thesis" else None
        explorer = Explorer(problem, rng, repeats=numbering is not None)
        width = options.neighbours or (min(max(explorer.allowance // 20, 4), 200) if numbering else 12)
        tabu: deque[bytes] = deque(maxlen=options.tabu_length)
        waiting: deque[Decision] = deque()  # the thesis' candidate list; with the visited points it is the archive
        scored = explorer.first_members(1 if numbering else max(explorer.allowance // 25, 2))
        current = scored[0].decision
        while explorer.running:
            if explorer.has_settled:
                scored = explorer.restart(width)
                waiting.clear()
            candidates = [scored[row].decision for row in rng.permutation(explorer.entered)]
            waiting.extend(candidates[1:])
            if candidates:
                current = candidates[0]
            elif (oldest := _oldest_undominated(waiting, explorer)) is not None:
                current = oldest
            elif not numbering:
                current = _way_on(explorer, scored, tabu)
            tabu.append(current.tobytes())
            if numbering:
                draws = (numbering.neighbour(current, options.step) for _ in range(_DRAWS_PER_NEIGHBOUR * width))
                allowed = (draw for draw in draws if draw is not None and draw.tobytes() not in tabu)
                if not (neighbours := list(islice(allowed, width))):
                    return Stopped.FINISHED
            else:
                neighbours = [short_move(problem.space, current, rng) for _ in range(width)]
            scored = explorer.score(neighbours)
        return explorer.ending


def _oldest_undominated(waiting: deque[Decision], explorer: Explorer) -> Decision | None:
    while waiting:
        if (explorer.archive.decisions == (decision := waiting.popleft())).all(axis=1).any():
            return decision
    return None


def _way_on(explorer: Explorer, scored: list[Member], tabu: deque[bytes]) -> Decision:
    """Back to a point of the front that is not tabu; else on to the best neighbour, though it is worse."""
    front = explorer.archive.decisions
    for row in explorer.rng.permutation(len(front)):
        if front[row].tobytes() not in tabu:
            return front[row]
    return survivors(scored, 1)[0].decision
