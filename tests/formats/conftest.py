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


def rows(times, table):
    return "".join(
        f"{t} {' '.join(f'{x:.12g}' for x in row)}\n" for t, row in zip(times, table, strict=True)
    )


def ocm(*blocks, meta="", zero="2030-01-01T00:00:00"):
    """A message of blocks, each given as its name and its lines."""
    blocks = [("META", f"OBJECT_NAME = PROBE\n{meta}EPOCH_TZERO = {zero}\n"), *blocks]
    head = OEM_HEAD.replace("OEM_VERS = 2", "OCM_VERS = 3")
    return head + "".join(f"{name}_START\n{text}{name}_STOP\n" for name, text in blocks)


def stk(times=(0, 60, 120, 180), states=None, keys="", tables=""):
    states = circle(times) if states is None else states
    return (
        "stk.v.11.0\nBEGIN Ephemeris\nScenarioEpoch 1 Jan 2030 00:00:00.000\nCentralBody Earth\n"
        f"CoordinateSystem ICRF\n{keys}EphemerisTimePosVel\n{rows(times, 1e3 * states)}{tables}"
        "END Ephemeris\n"
    )


def sbdb(**changes):
    values = {"e": ".1", "a": "1.5", "q": "1.35", "i": "5.0001", "om": "10", "w": "20", "ma": "30"}
    elements = [{"name": k, "value": v, "units": None} for k, v in (values | changes).items()]
    orbit = {"epoch": "2462502.5", "equinox": "J2000", "elements": elements}
    return json.dumps({"object": {"fullname": "99 Rock (2029 AB)", "des": "99"}, "orbit": orbit})


ROOT = np.tril(np.arange(1.0, 37.0).reshape(6, 6)) * np.repeat([1e-2, 1e-5], 3)[:, None]
SPREAD = ROOT @ ROOT.T  # a covariance whose terms all differ
LOWER = SPREAD[np.tril_indices(6)]
TRAJ = (
    "TRAJ",
    "CENTER_NAME = EARTH\nTRAJ_REF_FRAME = GCRF\nTRAJ_TYPE = CARTPV\n"
    + rows(range(0, 240, 60), circle(range(0, 240, 60))),
)
PHYS = "PHYS", "DRAG_CONST_AREA = 4 [m**2]\nDRAG_COEFF_NOM = 2.1\nWET_MASS = 500 [kg]\n"
COV = "COV", "COV_REF_FRAME = GCRF\nCOV_TYPE = CARTPV\nCOV_ORDERING = LTM\n" + rows([0], [LOWER])
MAN = (
    "MAN",
    "MAN_ID = A\nMAN_DEVICE_ID = ALL\nMAN_REF_FRAME = RSW_ROTATING\nDC_TYPE = CONTINUOUS\n"
    "MAN_COMPOSITION = TIME_RELATIVE,MAN_DURA,THR_X,THR_Y,THR_Z,THR_ISP\n60 100 0 400 0 300\n",
)
STARLINK = (
    "created:2030-01-01 00:00:00 UTC\nephemeris_start:2030-01-01 00:00:00 UTC "
    "ephemeris_stop:2030-01-01 00:02:00 UTC step_size:60\nephemeris_source:blend\nUVW\n"
) + "".join(
    rows([f"2030001000{n}00.000"], circle([60 * n])) + rows([""] * 3, LOWER.reshape(3, 7))
    for n in range(3)
)
MPCORB = (
    "00099   15.0   0.15 K3011  30.00000   20.00000   10.00000    5.00010  0.1000000  0.53649686"
    "   1.5000000  0 MPO000001   100  10 2020-2029 0.50 M-v 3Eh MPCLINUX   0000     (99) Rock"
    "               20291201\n"
)
COMETS = (
    "0999P         2029 12  1.5000  1.350000  0.700000   20.0000   10.0000    5.0001  20300101  "
    "10.0  4.0  999P/Snowball                                            MPEC 2029-A01\n"
)
COMET = {"Year_of_perihelion": 2029, "Month_of_perihelion": 12, "Day_of_perihelion": 1.5}
COMET |= {"Perihelion_dist": 1.35, "e": 0.7, "Peri": 20, "Node": 10, "i": 5.0001}
COMET |= {"Epoch_year": 2030, "Epoch_month": 1, "Epoch_day": 1}
MPC_ORB = {
    "CAR": {
        "coefficient_names": ["x", "y", "z", "vx", "vy", "vz"],
        "coefficient_values": [1.5, 0, 0, 0, 0.014, 0.001],
        "covariance": {f"cov{i}{j}": 1e-12 * SPREAD[i, j] for i in range(6) for j in range(i, 6)},
    },
    "designation_data": {"permid": "99", "name": "Rock"},
    "epoch_data": {"epoch": 62502.0, "timeform": "MJD", "timesystem": "TDT"},
    "system_data": {"refsys": "Ecliptic", "EclipticObliquityArcseconds": "84381.448"},
}
SAMPLES = {
    "ocm": ocm(TRAJ, PHYS, COV, MAN, meta="TIME_SYSTEM = UTC\n"),
    "stk": stk(tables="CovarianceTimePosVel\n" + rows([0], [1e6 * LOWER])),
    "starlink": STARLINK,
    "mpcorb": MPCORB,
    "comets": COMETS,
    "comets-json": json.dumps([COMET | {"Designation_and_name": "999P/Snowball"}]),
    "mpc-orb": json.dumps([{"mpc_orb": [MPC_ORB]}, 200]),
    "sbdb": sbdb(),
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
