from builders import tandem

from qnet.inputs import as_network
from qnet.model import Queue, Station, Stop

LINE = tandem(1, {"service": 0.5, "patience": 2}, {"service": 0.25, "servers": 2, "capacity": 2, "vacation": 3})


def test_a_queue_is_a_stop_and_its_station():
    assert Queue._fields == Stop._fields + Station._fields
    assert Queue._field_defaults == Stop._field_defaults | Station._field_defaults


def test_restaffing_leaves_the_jobs_alone():
    network = as_network(LINE)
    restaffed = network.with_extra_server("b")
    assert restaffed.classes is network.classes
    assert [(station.servers, station.capacity) for station in restaffed.stations] == [(1, None), (3, 3)]
    assert (restaffed.altered, network.with_servers([1, 2]).altered) == (True, False)


def test_another_unit_converts_every_law():
    network = as_network(LINE).in_unit("ms")
    first, second = network.course.stops[0], network.stations[1]
    assert [law.mean() for law in (first.arrivals, first.service, first.patience, second.vacation)] == [
        1e3,
        500,
        2e3,
        3e3,
    ]
