"""Write the data files of the examples `pumping` and `soil-heat`, from exact solutions."""

import csv
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exp1

EXAMPLES = Path(__file__).resolve().parents[1] / "app" / "resesop" / "examples"

TRANSMISSIVITY = 4e-3  # m²/s
STORATIVITY = 5e-4
RATE = 8e-3  # m³/s
PUMP_STOPS = 7200.0  # s
WELL = (512_300.0, 5_403_150.0)
PIEZOMETERS = {
    "P1": (512_312.0, 5_403_155.0),
    "P2": (512_281.0, 5_403_178.0),
    "P3": (512_335.0, 5_403_088.0),
}

DIFFUSIVITY = 2.2e-3  # m²/h
# The surface temperature's waves: amplitude in K, period in hours, and phase.
WAVES = ((6.0, 24.0, -3.7), (1.5, 12.0, -0.9), (2.5, 130.0, 0.4))
PROBE_DEPTHS = {"T_05cm": 0.05, "T_10cm": 0.1, "T_20cm": 0.2}
START = datetime(2024, 6, 3)


def drawdown(distance: float, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return Theis's solution, with the recovery after the pump stops."""

    def since(start: float) -> NDArray[np.float64]:
        elapsed = np.maximum(times - start, 1e-9)
        return np.asarray(exp1(distance**2 * STORATIVITY / (4 * TRANSMISSIVITY * elapsed)))

    return RATE / (4 * np.pi * TRANSMISSIVITY) * (since(0) - since(PUMP_STOPS))


def temperature(depth: ArrayLike, hours: ArrayLike) -> NDArray[np.float64]:
    """Return the periodic state of a half-space, in °C."""
    total = np.array(15.0)
    for amplitude, period, phase in WAVES:
        lag = np.multiply(depth, np.sqrt(np.pi / (period * DIFFUSIVITY)))
        angle = 2 * np.pi * np.divide(hours, period) + phase - lag
        total = total + amplitude * np.exp(-lag) * np.cos(angle)
    return total


def write(path: Path, columns: dict[str, Sequence[object] | NDArray[np.float64]]) -> None:
    rows: Iterable[Sequence[object]] = zip(*columns.values(), strict=True)
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([list(columns), *rows])


def write_pumping(folder: Path, random: np.random.Generator) -> None:
    east, north = np.transpose(list(PIEZOMETERS.values()))
    write(
        folder / "piezometers.csv", {"name": list(PIEZOMETERS), "Easting": east, "Northing": north}
    )
    schedule = np.geomspace(10, PUMP_STOPS, 18).round()
    times = np.append(schedule, PUMP_STOPS + schedule)
    levels = {
        name: (
            drawdown(np.hypot(x - WELL[0], y - WELL[1]), times) + random.normal(0, 0.01, len(times))
        ).round(3)
        for name, (x, y) in PIEZOMETERS.items()
    }
    write(folder / "drawdowns.csv", {"Elapsed (s)": times.astype(int), **levels})


def write_soil_heat(folder: Path, random: np.random.Generator) -> None:
    hours = np.arange(0, 96.5, 0.5)
    stamps = [f"{START + timedelta(hours=each):%Y-%m-%d %H:%M}" for each in hours]
    ends = {"surface": temperature(0, hours).round(2), "base": temperature(0.5, hours).round(2)}
    write(folder / "boundary.csv", {"Timestamp": stamps, **ends})
    probes = {
        name: (temperature(depth, hours[::2]) + random.normal(0, 0.05, len(hours[::2]))).round(2)
        for name, depth in PROBE_DEPTHS.items()
    }
    write(folder / "logger.csv", {"Timestamp": stamps[::2], **probes})
    depths = np.linspace(0, 0.5, 21).round(3)
    write(folder / "profile.csv", {"x": depths, "temperature": temperature(depths, 0).round(2)})


if __name__ == "__main__":
    write_pumping(EXAMPLES / "pumping", np.random.default_rng(0))
    write_soil_heat(EXAMPLES / "soil-heat", np.random.default_rng(0))
