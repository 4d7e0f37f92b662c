"""Runs each main study once. `make lowest` does so on the oldest declared version of every dependency."""

import copy
import math
import sys
import tempfile
import traceback
from pathlib import Path

import matplotlib
import pandapower
import pandapower.io_utils
import pandapower.networks
import pandas as pd

import pp_reconfig as pr

# Baran and Wu's feeder, by enumeration of its radial states.
LEAST_LOSS_MW = 0.139551
DAY = pr.Scenarios(hours=[16, 8], load_factor=[0.6, 1.0], price_per_mwh=[60, 110])


def feeder():
    net = pandapower.networks.case33bw()
    pandapower.create_shunt(net, 29, q_mvar=-0.3, step=0, max_step=4)
    return net


def loss_once_applied(result, net, *point):
    result.apply(net := copy.deepcopy(net), *point)
    pandapower.runpp(net, numba=False)
    return net.res_line.pl_mw.sum()


def require_close(found, expected):
    assert math.isclose(found, expected, abs_tol=1e-6), f"{found} is not {expected}"


def switching():
    for method in ("auto", "clonr", "matheuristic"):
        require_close(loss_once_applied(pr.reconfigure(feeder(), method), feeder()), LEAST_LOSS_MW)


def decisions():
    wanted = [pr.Switches(), pr.Discrete("shunt", "step", {0: range(5)}), pr.Continuous("load", "q_mvar", {7: (0, 1)})]
    result = pr.optimise(feeder(), wanted, max_evaluations=2000)
    require_close(loss_once_applied(result, feeder()), result.after.loss_mw)
    assert result.after.loss_mw < LEAST_LOSS_MW


def scenarios_and_intervals():
    result = pr.reconfigure(feeder(), scenarios=DAY, uncertainty=pr.Uncertainty(load=0.05), max_evaluations=500)
    assert result.after.loss_mw < result.before.loss_mw


def fronts():
    result = pr.place_dg(feeder(), [0.5, 0.8], max_evaluations=300, max_points=5)
    require_close(loss_once_applied(result, feeder(), result.front.losses.idxmin()), result.front.losses.min())
    assert len(pr.compare(feeder(), ["nsga2", "mepso", "mots"], seeds=2, max_evaluations=100).runs) >= 6


def outages():
    assert pr.restore(feeder(), {"line": [9]}).restored_mw > 0
    assert pr.reliability(feeder(), line_failure_rate_per_km_year=0.1, line_repair_h=4).saidi_h > 0


def stability():
    assert pr.loadability(feeder()).lambda_max > 3
    assert pr.select_controls(feeder(), contingencies=[]).sets.lambda_min.is_monotonic_increasing


def conic():
    assert pr.reconfigure(feeder(), bound=True).lower_bound <= LEAST_LOSS_MW + 1e-6
    assert pr.reconfigure(feeder(), dispatch=True).after.loss_mw < LEAST_LOSS_MW
    assert pr.reconfigure(feeder(), "misocp", max_operations=2).lower_bound > 0


def files_and_reports():
    with tempfile.TemporaryDirectory() as folder:
        with pd.ExcelWriter(Path(folder, "net.xlsx"), engine="openpyxl") as book:  # to_excel would need xlsxwriter
            for name, table in pandapower.io_utils.to_dict_of_dfs(feeder(), include_empty_tables=False).items():
                table.to_excel(book, sheet_name=name)
        result = pr.reconfigure(pr.read_net(Path(folder, "net.xlsx")), progress=True)
        require_close(result.after.loss_mw, LEAST_LOSS_MW)
        result.plot("voltage").figure.savefig(Path(folder, "voltage.png"))
        result.to_html(Path(folder, "report.html"))
        assert "<table" in Path(folder, "report.html").read_text("utf-8")


def simbench():
    assert pr.check_topology(pr.networks.load("1-MV-rural--0-sw")).n_states > 1


def cluster():
    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        require_close(pr.reconfigure(feeder(), "exhaustive", executor=client).after.loss_mw, LEAST_LOSS_MW)


STUDIES = (
    switching,
    decisions,
    scenarios_and_intervals,
    fronts,
    outages,
    stability,
    conic,
    files_and_reports,
    simbench,
    cluster,
)


def main():
    matplotlib.use("Agg")
    failed = []
    for study in STUDIES:
        try:
            study()
        except Exception:
            traceback.print_exc()
            failed.append(study.__name__)
        print(f"{study.__name__}: {'FAILED' if study.__name__ in failed else 'ok'}", flush=True)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
