"""Gauche (1994): the branch exchanges on his three systems."""

import pp_reconfig as pr

# Sequence, sum of the estimated gains, and the losses before and after, in kW. Tables 4.5, 4.9 and 4.13.
PUBLISHED = {
    "florianopolis16": ("System 1", "16-10, 17-14", 18.55, 145.43, 124.71),
    "bw33": ("System 2, at 1.00 pu", "35-8, 33-6, 8-11, 6-7, 36-32, 34-14, 11-9", 49.01, 202.7, 145.2),
    "dpwg36": ("System 3", "37-27, 38-30, 39-35", 2.38, 186.0, 174.1),
}


def rows():
    for name, (title, sequence, gain, before, after) in PUBLISHED.items():
        result = pr.reconfigure(pr.networks.load(name), "branch_exchange")
        steps = result.details["exchanges"]
        ours = ", ".join(f"{step.closed[1] + 1}-{step.opened[1] + 1}" for step in steps)
        yield f"{title}: exchanges", sequence, ours, "reproduced" if ours == sequence else "differs"
        for item, published, computed, reason in (
            ("estimated gain", gain, sum(step.estimated_gain_mw for step in steps), "its data do not give its gains"),
            ("losses before", before, result.before.loss_mw, "the thesis' figure fits a source at 1.022 pu"),
            ("losses after", after, result.after.loss_mw, "the thesis' figure fits frozen load currents"),
        ):
            verdict = "reproduced" if abs(1000 * computed - published) <= 0.05 else f"differs: {reason}"
            yield f"{title}: {item}, kW", f"{published:g}", f"{1000 * computed:.2f}", verdict
