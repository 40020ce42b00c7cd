"""Measuring a log's visits: routes, arrivals, service times, servers, rosters and job classes."""
