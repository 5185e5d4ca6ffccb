"""Small files of every format, written for these tests."""

import json
import types
import warnings

import numpy as np
import pytest

import jaxosc as jo

MU, RADIUS = 398600.4418, 7000.0


def circle(t):
    """States (n, 6) on the circular, equatorial orbit that starts at (7000, 0, 0)."""
    n = np.sqrt(MU / RADIUS**3)
    c, s, zero = np.cos(n * np.asarray(t)), np.sin(n * np.asarray(t)), np.zeros(np.shape(t))
    return RADIUS * np.stack([c, s, zero, -n * s, n * c, zero], axis=-1)


def element_set(number="12345", motion="15.20000000", e="0012000"):
    lines = (
        f"1 {number}U 24001A   24100.50000000  .00001000  00000-0  12345-3 0  999",
        f"2 {number}  51.6000 120.0000 {e}  80.0000 280.0000 {motion} 1234",
    )
    sums = [sum(int(c) if c.isdigit() else c == "-" for c in line) % 10 for line in lines]
    return "".join(f"{line}{check}\n" for line, check in zip(lines, sums, strict=True))


def segment(seconds, states=None, extra=""):
    states = circle(seconds) if states is None else states
    dates = [f"2030-01-01T{t // 3600:02}:{t // 60 % 60:02}:{t % 60:02}" for t in seconds]
    rows = "".join(
        f"{date} {' '.join(f'{x:.12f}' for x in state)}\n"
        for date, state in zip(dates, states, strict=True)
    )
    return (
        "META_START\nOBJECT_NAME = PROBE\nOBJECT_ID = 2030-001A\nCENTER_NAME = EARTH\n"
        f"REF_FRAME = GCRF\nTIME_SYSTEM = UTC\nSTART_TIME = {dates[0]}\nSTOP_TIME = {dates[-1]}\n"
        f"{extra}META_STOP\nCOMMENT a remark after the metadata\n{rows}"
    )


OEM_HEAD = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2030-01-01T00:00:00\nORIGINATOR = TEST\n"
COVARIANCE = (
    "COVARIANCE_START\nEPOCH = 2030-01-01T00:00:00\nCOV_REF_FRAME = RTN\n{}COVARIANCE_STOP\n"
)
ROWS = "".join(f"{'0 ' * n}{n + 1}\n" for n in range(6))
OPM = """CCSDS_OPM_VERS = 2.0
OBJECT_NAME = PROBE
OBJECT_ID = 2030-001A
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
EPOCH = 2030-001T00:00:00
X = 0 [km]
Y = 7000000 [m]
Z = 0
X_DOT = -7.5 [km/s]
Y_DOT = 0
Z_DOT = 0
MASS = 500 [kg]
MAN_EPOCH_IGNITION = 2030-01-01T00:10:00
MAN_DURATION = 60 [s]
MAN_DELTA_MASS = -5
MAN_REF_FRAME = RTN
MAN_DV_1 = 0
MAN_DV_2 = 20 [m/s]
MAN_DV_3 = 0
"""
OMM = {
    "OBJECT_NAME": "PROBE",
    "EPOCH": "2024-04-09T12:00:00",
    "MEAN_MOTION": 15.2,
    "ECCENTRICITY": 0.0012,
    "INCLINATION": 51.6,
    "RA_OF_ASC_NODE": 120,
    "ARG_OF_PERICENTER": 80,
    "MEAN_ANOMALY": 280,
    "BSTAR": 1.2345e-4,
}
HORIZONS = """Target body name: Probe (-1)   {source: test}
Center body name: Sun (10)
Center-site name: BODY CENTER
Output units    : KM-S
Output type     : GEOMETRIC cartesian states
Reference frame : ICRF
JDTDB
$$SOE
2462502.500000000 = A.D. 2030-Jan-01 00:00:00.0000 TDB
 X = 0.0E+00 Y = 9.17482062E+07 Z = 3.97777156E+07
 VX=-3.0E+01 VY= 0.0E+00 VZ= 0.0E+00
$$EOE
"""
SP3 = "#cV2030  1  1  0  0  0.00000000       2 ORBIT ITRF  FIT TEST\n%c G  cc GPS ccc\n" + "".join(
    f"*  2030  1  1  0  {n}  0.00000000\nPG01  26000.000000 {180 * n:13.6f}      0.000000\n"
    "VG01      0.000000  30000.000000      0.000000\n"
    for n in range(2)
)
GFC = """product_type gravity_field
modelname TEST
earth_gravity_constant 3.986004415E+14
radius 6378136.3
max_degree 2
end_of_head
gfc 0 0 1.0d0 0.0d0
gfct 2 0 -4.8e-4 0 1e-12 0 20100101
trnd 2 0 1e-9 0 1e-12 0
gfc 2 1 0 0
gfc 2 2 2.4e-6 -1.4e-6
"""
SAMPLES = {
    "oem": OEM_HEAD + segment(range(0, 300, 60)) + COVARIANCE.format(ROWS),
    "opm": OPM,
    "omm": "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in OMM.items()),
    "omm-xml": "<ndm><omm>\n{}</omm></ndm>".format(
        "".join(f"<{k}>{v}</{k}>\n" for k, v in OMM.items())
    ),
    "omm-json": json.dumps([OMM], indent=1),
    "omm-csv": f"{','.join(OMM)}\n{','.join(map(str, OMM.values()))}\n",
    "tle": "PROBE\n" + element_set(),
    "horizons": HORIZONS,
    "sp3": SP3 + "EOF\n",
    "states": "name,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s,epoch\nA,7000,0,0,0,7.5,0,2030-01-01\n",
    "elements": "name;a_km;e;i_deg;raan_deg;argp_deg;nu_deg\nA;7000;0,01;51,6;10;20;30\n",
    "small bodies": "full_name,epoch,e,a,i,om,w,ma\nRock,2462502.5,.1,1.5,5,10,20,30\n",
}


@pytest.fixture(scope="session")
def made():
    """The texts above, and the functions that make more."""
    return types.SimpleNamespace(**globals())


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Put text or bytes in a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("formats") / "input"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def read(write):
    def read(content, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jo.JaxoscWarning)
            return jo.read_orbits(write(content), **options)

    return read
