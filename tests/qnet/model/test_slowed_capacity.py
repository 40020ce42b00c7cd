"""The most work that a station with a slowdown can do."""

import qnet


def test_a_shared_station_in_a_closed_network_is_measured_against_its_best_rate():
    """It does 1 alone and 1/2 with two present, so the chain's weights are 1, 2 and 4, and it does 4/7."""
    stations = {
        "think": {"servers": "inf", "service": 1},
        "cpu": {"service": 1, "discipline": "ps", "slowdown": [1, 2]},
    }
    network = qnet.load({"population": 2, "stations": stations, "routing": {"think": {"cpu": 1}, "cpu": {"think": 1}}})
    assert "busy 57.1%" in str(qnet.bottleneck(network).verdict)
