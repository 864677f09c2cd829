import asyncio
import sys

from benchmarks.gateway_faults import fault_run
from benchmarks.gateway_rig.faults import Fault
from benchmarks.gateway_rig.straps import StrapFault
from tests.needs import lacking


def test_every_kind_of_fault_once_loses_nothing_doubles_nothing_and_misdates_nothing(
    engine, tmp_path_factory
):
    if sys.platform != "linux":
        lacking("the fault run needs Linux")
    faults = dict.fromkeys(Fault, 1) | {Fault.WRONG_ANSWER: 5}
    strap_faults = dict.fromkeys(StrapFault, 1)

    scratch = tmp_path_factory.mktemp("run")
    outcome = asyncio.run(
        fault_run(engine, scratch, seed=1, implants=3, at_least=20, faults=faults, strap_faults=strap_faults)
    )

    assert outcome.struck == faults | strap_faults and outcome.from_straps >= len(strap_faults)
    assert (outcome.lost, outcome.surplus, outcome.altered, outcome.misdated) == (0, 0, 0, 0)
    assert 1 <= outcome.uncertain < (outcome.made + outcome.from_straps) / 4
