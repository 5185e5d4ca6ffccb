"""CPU time of `read_orbits` against the length of a file of each kind.

python experiments/forces/reading_time.py
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from sgp4 import exporter
from sgp4.api import WGS72, Satrec

import jaxosc as jo

COUNTS = (5_000, 50_000)
SATELLITE = Satrec()
SATELLITE.sgp4init(WGS72, "i", 1, 29280.0, 1e-4, 0.0, 0.0, 0.001, 1.0, 0.9, 2.0, 0.065, 3.0)
SATELLITE.classification, SATELLITE.intldesg = "U", "30001A"


def circle(count):
    """A state each 10 s."""
    seconds = 10.0 * np.arange(count)
    angle = seconds * np.sqrt(float(jo.EARTH.mu) / 7000**3)
    epoch = jo.Epoch.parse("2030-03-01") + seconds
    return jo.Orbit.from_classical(jo.EARTH, a=7000.0, e=0.0, i=0.9, nu=angle, epoch=epoch)


def sp3(count):
    orbit = circle(count)
    lines = ["#dP2030  3  1  0  0  0.00000000", "%c L  cc UTC"]
    for date, r in zip(orbit.epoch.iso(decimals=0), np.asarray(orbit.position), strict=True):
        lines.append("*  " + date.translate(str.maketrans("-T:", "   ")))
        lines.append("PL01{:14.6f}{:14.6f}{:14.6f}".format(*r))
    return "\n".join([*lines, "EOF"])


WRITERS = {
    "CSV of orbits": ("a.csv", lambda path, n: jo.write_csv(path, circle(n))),
    "OEM in KVN": ("a.oem", lambda path, n: jo.write_oem(path, circle(n))),
    "OEM in XML": ("a.xml", lambda path, n: jo.write_oem(path, circle(n))),
    "SP3": ("a.sp3", lambda path, n: path.write_text(sp3(n))),
    "TLE": (
        "a.tle",
        lambda path, n: path.write_text("\n".join(exporter.export_tle(SATELLITE) * n)),
    ),
    "OMM in JSON": (
        "a.json",
        lambda path, n: path.write_text(json.dumps([exporter.export_omm(SATELLITE, "A")] * n)),
    ),
}


def seconds(path, write, count):
    write(path, count)
    began = time.process_time()
    assert jo.read_orbits(path).ok.all()
    return time.process_time() - began


if __name__ == "__main__":
    print(f"| format | {COUNTS[0]:,} rows, s | {COUNTS[1]:,} rows, s | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, write) in WRITERS.items():
            _, few, many = (seconds(Path(folder, file), write, n) for n in (COUNTS[0], *COUNTS))
            print(f"| {name} | {few:.2f} | {many:.2f} | {many / few:.1f} |", flush=True)
