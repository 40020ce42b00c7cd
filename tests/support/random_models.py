"""Small random models that between them have every feature, for comparing the two simulators."""

import numpy as np

import qnet

SHIFTS = {"shifts": [{"hours": "Mon-Sun 4-22", "servers": 2}, {"hours": "Mon-Sat 9-15", "servers": 2}]}


class Maker:
    """With `recorded`, every law is a trace and nothing else is left to chance, so that a replay has one outcome.

    With a `tick`, every recorded time is a multiple of it, so that many events fall on the same instant.
    """

    def __init__(self, seed, recorded=False, tick=None):
        self.random, self.recorded, self.tick = np.random.default_rng(seed), recorded, tick

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def maybe(self, chance, **keys):
        return keys if self.random.random() < chance else {}

    def law(self, mean, count=300):
        if self.recorded:
            times = self.random.exponential(mean, count)
            return {"samples": (np.ceil(times / self.tick) * self.tick if self.tick else times).tolist()}
        return qnet.Gamma(mean, self.random.choice([0.3, 1, 2]))

    def station(self):
        servers = self.pick(1, 1, 2, 4)
        station = {"servers": servers, "service": self.law(self.random.uniform(0.25, 0.5) * servers)}
        station["discipline"] = self.pick("fcfs", "fcfs", "lcfs", "ps")
        if self.random.random() < 0.4:
            station["capacity"] = servers + self.pick(0, 2)
        if station["discipline"] != "ps":
            station |= {"patience": self.law(0.7)} if self.random.random() < 0.4 else {}
            station |= {"vacation": self.law(0.6)} if not self.recorded and self.random.random() < 0.3 else {}
        return station

    def one_class(self, closed=False):
        stations = {name: self.station() for name in "abc"}
        if self.recorded:
            return {"arrivals": {"a": self.law(0.6)}, "stations": stations, "routing": {"a": {"b": 1}, "b": {"c": 1}}}
        if closed:
            stations["a"].pop("capacity", None)
            routing = {"a": {"b": 0.7, "c": 0.3}, "b": {"c": 1}, "c": {"a": 1}}
            return {"population": 5, "stations": stations, "routing": routing}
        routing = {"a": {"b": 0.6, "c": 0.3}, "b": {"c": 0.7, "b": 0.1}, "c": {"b": 0.3}}
        return {"arrivals": {"a": self.law(1), "c": self.law(4)}, "stations": stations, "routing": routing}

    def three_classes(self, closed=False):
        """Three classes on four stations. Jobs wait only for stations later in the alphabet, so none can deadlock."""
        pool = self.resource(4)
        stations = {name: self.resource(2) for name in "ab"}
        stations |= {name: {"pool": "staff"} for name in "cd"} if (pooled := self.pick(True, False)) else {}
        stations |= {} if pooled else {name: self.resource(2) for name in "cd"}
        queueing = [name for name, keys in stations.items() if (pool if "pool" in keys else keys)["discipline"] != "ps"]
        for name, keys in stations.items():
            keys |= self.maybe(0.3 * (name in queueing), wrap_up=self.law(0.1))
            rule = "lose" if pooled and name == "d" else self.pick("lose", "block", "block")
            keys |= self.maybe(0.4, capacity=4, when_full=rule)
        classes = {"routed": self.routed(closed), "tree": self.tree(), "calls": self.calls(closed)}
        for keys in classes.values():
            keys["priority"] = self.pick(1, 2, 3)
            keys["patience"] = {name: self.law(0.8) for name in queueing if self.random.random() < 0.2}
        pools = {"pools": {"staff": pool}} if pooled else {}
        return {"time_unit": "h", "stations": stations, "classes": classes} | pools

    def slowed(self, closed=False):
        """The three classes again, with processors and slowdowns wherever they may be."""
        model = self.three_classes(closed)
        model["processors"] = {"near": {"cores": 2}, "far": {"cores": 1}}
        slowdowns = [[1, 1.3, 1.1], {"contention": 0.1}, {"contention": 0.05, "coherency": 0.01}]
        for keys in model.get("pools", {}).values():
            keys.pop("preemptive", None)
        for keys in model["stations"].values():
            host = model["pools"]["staff"] if "pool" in keys else keys
            keys.pop("preemptive", None)
            if host["discipline"] == "ps":
                host["slowdown"] = [1, 1.1]
            elif "pool" in keys or self.random.random() < 0.6:
                keys |= {"processor": self.pick("near", "near", "far"), "cpu_share": self.pick(0.3, 0.6, 1)}
            else:
                keys["slowdown"] = self.pick(*slowdowns)
        if "processor" in model["stations"]["a"]:
            model["classes"]["tree"]["steps"][0]["cpu_share"] = self.pick(0, 0.9)
            model["classes"]["routed"]["cpu_share"] = {"a": 0.2}
        return model

    def line(self):
        """Three single servers in a row, so that no two jobs ever reach a station at the same instant."""
        stations = {}
        for name in "abc":
            keys = {"servers": self.pick(1, 1, {"every": 1.5, "counts": [1, 0, 1, 1]}), "service": self.law(0.3)}
            keys |= self.maybe(0.3, discipline="lcfs") | self.maybe(0.4, patience=self.law(0.7))
            stations[name] = keys | self.maybe(0.4, capacity=2) | self.maybe(0.3, wrap_up=self.law(0.1))
        stations["c"] |= self.maybe(0.4, capacity=1, when_full="block")
        return {"arrivals": {"a": self.law(0.6)}, "stations": stations, "routing": {"a": {"b": 1}, "b": {"c": 1}}}

    def resource(self, servers):
        if (discipline := self.pick("fcfs", "fcfs", "fcfs", "lcfs", "ps")) == "ps":
            return {"servers": servers, "discipline": discipline}
        # Who leaves is left to chance, unless everyone does.
        rosters = [{"every": 1.5, "counts": [servers, 0, servers, servers]}]
        if not self.recorded:
            rosters += [SHIFTS, {"every": 3, "counts": [4, 1, 0, 3], "overtime": self.pick(True, False)}]
        keys = {"servers": self.pick(servers, self.pick(*rosters)), "discipline": discipline}
        return keys | self.pick({}, {"preemptive": True}, {"preemptive": True}, {"priorities": False})

    def arrivals(self, rate):
        if self.recorded:
            return self.law(1 / rate, 100)
        profile = {"every": 3, "rates": [0, 2 * rate, 0.5 * rate, 1.5 * rate]} | self.maybe(0.3, day_cv=0.3)
        return self.pick(self.law(1 / rate), profile)

    def routed(self, closed):
        routing = {"a": {"b": 0.7, "c": 0.3}, "b": {"b": 0.2, "d": 0.8}, "c": {"d": 1}}
        keys = {"routing": {"a": {"b": 1}, "b": {"d": 1}} if self.recorded else routing}
        keys |= {"service": {name: self.law(0.4) for name in "abcd"}, "transit": {"a": {"b": self.law(0.5)}}}
        if closed:
            routing["d"], keys["transit"]["d"] = {"a": 1}, {"a": self.law(2)}
            return keys | {"population": 2}
        return keys | {"arrivals": {"a": self.arrivals(0.6)}} | self.maybe(0.5, backlog={"b": 1})

    def at(self, station, **keys):
        return {"at": station, "service": self.law(0.25)} | keys

    def tree(self):
        both = {"parallel": [self.at("b"), [{"delay": self.law(0.2)}, self.at("c", name="read")], self.at("b")]}
        steps = [self.at("a", name="front", calls=[both]), self.at("d", **{"async": True})]
        if self.recorded:
            return {"arrivals": self.arrivals(0.5), "steps": [*steps, {"delay": self.law(0.1)}, self.at("c", times=2)]}
        options = [self.at("c", chance=0.4), {"chance": 0.6, "steps": [{"delay": 0.3}, self.at("d", name="write")]}]
        steps += [{"one_of": options, "times": 1.5, "name": "rest"}]
        variation = {"front": [1, 1, 4], "read": [1, 2, 6], "rest times": [0, 1, 3], "write": [9, 1, 2]}
        return {"arrivals": self.arrivals(0.5), "steps": steps} | self.maybe(0.6, variation=variation)

    def calls(self, closed):
        inner = self.at("d", times=2 if self.recorded else 1.3)
        steps = [self.at("a"), self.at("b", calls=[inner]), self.at("c")]
        if closed:
            return {"population": 2, "steps": [{"delay": self.law(4)}, *steps]}
        return {"arrivals": self.arrivals(0.4), "steps": steps}
