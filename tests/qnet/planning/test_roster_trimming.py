"""A simulated plan begins from the square-root rule, and must give up the servers that its target does not need."""

from itertools import count

from scipy import stats

import qnet


def erlang_c(servers, load):
    lost = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return lost / (1 - load / servers * (1 - lost))


def test_a_loose_target_gets_fewer_servers_than_the_square_root_rule():
    # Each interval lasts 480 services, so it is all but steady. The rule gives 20 and 42 servers. Erlang C gives 19 and
    # 40, with chances of waiting of 37% and 41%; one server fewer gives 53% and 52%.
    loads = [16, 36]
    model = {"arrivals": {"desk": {"every": "8h", "per": "min", "rates": loads}}, "stations": {"desk": {"service": 60}}}
    plan = qnet.schedule(model, "8h", "p_wait<46%", method="simulate")
    fewest = [next(servers for servers in count(load + 1) if erlang_c(servers, load) < 0.46) for load in loads]
    assert [row["servers_needed"] for row in plan.intervals] == fewest == [19, 40]
