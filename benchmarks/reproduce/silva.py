"""The results of Silva (2020) beside ours."""

import numpy as np

import pp_reconfig as pr
from pp_reconfig.networks import brazil107_silva, ieee14_silva, silva_study

# Tables 9 and 10: the capacitor that each budget adds (up to equal units), and row 0.
ADDED = [15, 14, 4, 13, 1, 3, 6, 7, 8, 9, 5, 10, 11, 12, 2]
LAMBDAS_14 = [1.6071, 1.4399, 1.5842, 1.3492, 1.6018, 1.5801]
# Row 0 of Table 13, without the intact net; and Table 6, after Mansour (2013).
SILVA_107 = [1.0534, 1.0532, 1.0363, 1.0512, 1.0491, 1.0462, 1.0482, 1.0453, 1.031, 1.0609, 1.0528, 1.0371, 1.0043]
MANSOUR_107 = [1.0625, 1.0622, 1.0474, 1.054, 1.0659, 1.0626, 1.0645, 1.061, 1.0394, 1.0692, 1.0586, 1.0368, 1.0099]
SEEDS = 20


def compared(item, published, computed, tolerance):
    gap = computed - published
    verdict = f"reproduced within {tolerance:g}" if abs(gap) <= tolerance else f"not reproduced ({gap:+.4f})"
    return item, f"{published:.4f}", f"{computed:.4f}", verdict


def rows_14():
    net = ieee14_silva()
    result = pr.select_controls(net, **silva_study(net))
    for (name, computed), published in zip(result.lambdas.loc[0].items(), LAMBDAS_14, strict=True):
        yield compared(f"14 buses, no capacitor, {name}", published, computed, 2e-4)

    def units(shunts):
        return sorted(zip(net.shunt.bus[shunts], net.shunt.q_mvar[shunts], strict=True))

    same = sum(units(result.sets.shunts[n]) == units([k - 1 for k in ADDED[:n]]) for n in range(1, 16))
    yield "14 buses, best sets", "15 sets", f"{same} the same", "reproduced" if same == 15 else "not reproduced"
    worst = result.sets.lambda_min
    yield compared("14 buses, worst lambda with all capacitors", 1.4223, worst[15], 2e-4)
    yield compared("14 buses, gain from all capacitors", 1.4223 - 1.3492, worst[15] - worst[0], 1e-3)
    for polish, name in ((False, "as in the thesis"), (True, "with our final descent")):
        runs = [pr.select_controls(net, **silva_study(net), seed=s, options={"polish": polish}) for s in range(SEEDS)]
        share = np.mean([(run.sets.lambda_min > worst - 1e-7)[1:] for run in runs])
        verdict = "matched or better" if share >= 0.917 else "worse"
        yield (
            f"14 buses, budgets at the best value over {SEEDS} seeds, {name}",
            "91.7 %",
            f"{100 * share:.1f} %",
            verdict,
        )


def rows_107():
    net = brazil107_silva()
    study = silva_study(net)
    table = pr.screen_contingencies(net, study["contingencies"])
    yield compared("107 buses, intact", 1.0734, table.attrs["lambda_intact"], 1e-3)
    ours = table.set_index(["element", "index"]).lambda_max[study["contingencies"]].to_numpy()
    for source, published in (("Silva", SILVA_107), ("Mansour (2013)", MANSOUR_107)):
        gaps = abs(ours - published)
        close = int((gaps <= 0.004).sum())
        verdict = "reproduced" if close == 13 else f"in part; the largest gap is {gaps.max():.3f}"
        yield f"107 buses, outages by {source}", "13 values", f"{close} within 0.004", verdict
    result = pr.select_controls(net, **study)
    yield compared("107 buses, worst lambda with the best set", 1.0663, result.sets.lambda_min.iloc[-1], 1e-3)
    size = len(result.smallest)
    yield "107 buses, capacitors for 7 % and 4 %", "4", str(size), "reproduced" if size == 4 else "not reproduced"


def rows():
    yield from rows_14()
    yield from rows_107()
