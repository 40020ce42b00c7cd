"""Test recorded arrivals for what the formulas assume: independent gaps at a steady rate."""

from qnet.fitting.arrivals.bursts import dispersion, slow_correlation_warning
from qnet.fitting.arrivals.findings import ArrivalFindings, arrival_findings, is_order_dependent
