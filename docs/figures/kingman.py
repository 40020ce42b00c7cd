"""Draw kingman.png: Kingman's formula against exact and simulated response times. Run it from any folder."""

from itertools import product
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import qnet

LAWS = {"E4": {}, "H2": {"cv2": 4}}
BLUE, ORANGE = "#0072B2", "#D55E00"


def response_time(arrivals: str, service: str, servers: int, load: float, method: str) -> float:
    shapes = {"ca2": LAWS[arrivals].get("cv2"), "cs2": LAWS[service].get("cv2")}
    notation = f"{arrivals}/{service}/{servers}"
    return qnet.queue(notation, arrival_rate=load * servers, service=1, method=method, **shapes).response_time


figure, grid = pyplot.subplots(2, 4, figsize=(12, 6), sharex=True, sharey=True, layout="constrained")
loads, dots = np.linspace(0.05, 0.95, 46), [0.1, 0.3, 0.5, 0.7, 0.9]
for axes, (servers, arrivals, service) in zip(grid.flat, product([1, 2], LAWS, LAWS), strict=True):
    exact, kingman, simulated = (
        np.array([response_time(arrivals, service, servers, load, method) for load in points])
        for method, points in [("auto", loads), ("kingman", loads), ("simulate", dots)]
    )
    axes.plot(loads, exact, color=BLUE, label="exact")
    axes.plot(loads, kingman, "--", color=ORANGE, label="Kingman")
    axes.plot(dots, simulated, "o", color="black", markersize=4, label="simulated")
    errors = kingman / exact - 1
    worst = np.abs(errors).argmax()
    axes.set_title(
        f"{arrivals}/{service}/{servers}: worst {errors[worst]:+.0%}, at load {loads[worst]:.2f}", fontsize=10
    )
    axes.set_yscale("log")
    axes.grid(color="#E6E6E6")
grid[0, 0].legend(frameon=False)
figure.supxlabel("utilisation")
figure.supylabel("response time, in mean service times")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
