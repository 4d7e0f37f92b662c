"""Published test systems as pandapower nets. Importing this package does not import pandapower."""

from pp_reconfig.networks.active import yumbla_case
from pp_reconfig.networks.catalogue import is_known, load, names
from pp_reconfig.networks.seta import seta_study
from pp_reconfig.networks.systems import (
    baran_wu33_gauche,
    baran_wu33_high_r,
    bus2,
    bus69,
    bus136,
    bus880_yumbla,
    bw33,
    bw69,
    dpwg36,
    florianopolis16,
    florianopolis16_high_r,
    tpc94,
)
from pp_reconfig.networks.transmission import brazil107_silva, ieee14_silva, silva_study
from pp_reconfig.networks.unbalanced import rdmt34, rdmt123
from pp_reconfig.networks.utilities import case533mt_lo, cineldi_mv

__all__ = [
    "baran_wu33_gauche",
    "baran_wu33_high_r",
    "brazil107_silva",
    "bus2",
    "bus69",
    "bus136",
    "bus880_yumbla",
    "bw33",
    "bw69",
    "case533mt_lo",
    "cineldi_mv",
    "dpwg36",
    "florianopolis16",
    "florianopolis16_high_r",
    "ieee14_silva",
    "is_known",
    "load",
    "names",
    "rdmt34",
    "rdmt123",
    "seta_study",
    "silva_study",
    "tpc94",
    "yumbla_case",
]
