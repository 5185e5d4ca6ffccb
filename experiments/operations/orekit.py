"""Orekit reads a saved transfer's OCM, AEM, OEM and STK ephemeris, and flies the OCM's burns.

    jaxosc transfer experiments/operations/short_raise.toml --out short
    jaxosc transfer mars-2028 --out mars
    python experiments/operations/orekit.py OREKIT_DATA short mars

Needs Java and orekit-jpype, and imports no jaxosc. OREKIT_DATA is a folder with the leap seconds
and any JPL ephemeris, from which Orekit only builds its frames. The flight takes its start, mass,
forces and thrust from the OCM alone, and knows no force but J2. `result.json` gives the target.
"""

import itertools
import json
import sys
from pathlib import Path

import jpype
import numpy as np
import orekit_jpype

orekit_jpype.initVM(vmargs="-Xmx1500m,-XX:TieredStopAtLevel=1,-XX:+UseSerialGC")
org, java = jpype.JPackage("org"), jpype.JPackage("java")
ok, Vector3D = org.orekit, org.hipparchus.geometry.euclidean.threed.Vector3D

NODES = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2  # Chebyshev's, within a line
OBLIQUITY = np.radians(84381.448 / 3600)
TO_ICRF = np.array(
    [
        [1, 0, 0],
        [0, np.cos(OBLIQUITY), -np.sin(OBLIQUITY)],
        [0, np.sin(OBLIQUITY), np.cos(OBLIQUITY)],
    ]
)


def array(vector):
    return np.array(vector.toArray())


def angle(a, b):
    return np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)


def read(folder):
    def source(name):
        return ok.data.DataSource(java.io.File(str(folder / name)))

    builder = ok.files.ccsds.ndm.ParserBuilder()
    ocm = builder.buildOcmParser().parseMessage(source("trajectory.ocm"))
    aem = builder.buildAemParser().parseMessage(source("attitude.aem"))
    oem = builder.buildOemParser().parseMessage(source("trajectory.oem"))
    frames = java.util.HashMap()
    system = jpype.JClass("org.orekit.files.stk.STKEphemerisFile$STKCoordinateSystem")
    frames.put(system.ICRF, ocm.getData().getTrajectoryBlocks()[0].getFrame())
    mu, utc = ocm.getData().getPerturbationsBlock().getGm(), ok.time.TimeScalesFactory.getUTC()
    stk = ok.files.stk.STKEphemerisFileParser("ours", mu, utc, frames).parse(source("trajectory.e"))
    return ocm, aem, oem, stk


def gravity(data):
    model = data.getPerturbationsBlock()
    assert not model.getNBodyPerturbations() and not model.getAtmosphericModel()
    if model.getGravityModel() is None:
        return []
    j2 = float(str(data.getUserDefinedBlock().getParameters().get("J2")))
    equator = ok.frames.FramesFactory.getTOD(ok.utils.IERSConventions.IERS_2010, True)
    return [
        ok.forces.gravity.J2OnlyPerturbation(
            model.getGm(), model.getEquatorialRadius(), j2, equator
        )
    ]


def turning(first, last, share):
    """CCSDS's interpolation: evenly about the Euler axis, with a size that is linear."""
    sizes, turn = np.linalg.norm([first, last], axis=1), angle(first, last)
    a, b = (x / max(size, 1e-300) for x, size in zip((first, last), sizes, strict=True))
    if not sizes.all() or turn < 1e-9:
        return first + np.outer(share, last - first)
    along = np.outer(np.sin((1 - share) * turn), a) + np.outer(np.sin(share * turn), b)
    return along / np.sin(turn) * np.interp(share, [0, 1], sizes)[:, None]


def manoeuvre(line, following, frame, local):
    """One line of thrust as Orekit's own force model."""
    date, duration, propulsion = line.getDate(), line.getDuration(), ok.forces.maneuvers.propulsion
    assert str(line.getThrustInterpolation()) == "ON"
    thrust = turning(array(line.getThrust()), array(following.getThrust()), NODES)
    terms = np.polynomial.polynomial.polyfit(NODES, thrust, 4).T / duration ** np.arange(5)
    axes = [org.hipparchus.analysis.polynomials.PolynomialFunction(x.tolist()) for x in terms]
    profile = ok.utils.TimeSpanMap(propulsion.PolynomialThrustSegment(date, *axes))
    engine = propulsion.ProfileThrustPropulsionModel(profile, line.getThrustIsp(), "engine")
    # The propagation stops at the line's ends, so the engine is on for all of it.
    on = ok.forces.maneuvers.trigger.DateBasedManeuverTriggers(date.shiftedBy(-1.0), duration + 2)
    return ok.forces.maneuvers.Maneuver(ok.attitudes.LofOffset(frame, local), on, engine)


def propagated(state, date, forces):
    if date.durationFrom(state.getDate()) < 1e-7:
        return state
    size, speed = state.getPosition().getNorm(), state.getPVCoordinates().getVelocity().getNorm()
    allowed = [1e-14 * size] * 3 + [1e-14 * speed] * 3 + [1e-10]
    method = org.hipparchus.ode.nonstiff.DormandPrince853Integrator
    integrator = method(1e-7, 0.1 * size / speed, allowed, [0.0] * 7)
    integrator.setInitialStepSize(0.02 * size / speed)
    attitude = ok.attitudes.FrameAlignedProvider(state.getFrame())
    propagator = ok.propagation.numerical.NumericalPropagator(integrator, attitude)
    propagator.setOrbitType(ok.orbits.OrbitType.CARTESIAN)
    for force in forces:
        propagator.addForceModel(force)
    propagator.setInitialState(state)
    return propagator.propagate(date)


def fly(ocm, legs):
    """The state at the end of each leg; and the inertial thrust at each line's start and middle.

    `legs` are seconds of departure and of arrival. Each leaves from the OCM's own state."""
    data, zero = ocm.getData(), ocm.getMetadata().getEpochT0()
    blocks, forces = list(data.getTrajectoryBlocks()), gravity(data)
    frame, mu = blocks[0].getFrame(), data.getPerturbationsBlock().getGm()
    mass, ends, thrusts = data.getPhysicBlock().getWetMass(), [], []
    waiting = list(data.getManeuverBlocks())
    for leaves, arrives in legs:
        block = min(blocks, key=lambda x: abs(x.getStart().durationFrom(zero) - leaves))
        orbit = ok.orbits.CartesianOrbit(block.getCoordinates()[0], frame, mu)
        state = ok.propagation.SpacecraftState(orbit).withMass(mass)
        dropped = 0.0
        while (
            waiting and waiting[0].getManeuvers()[0].getDate().durationFrom(zero) < arrives + 1e-5
        ):
            meta, lines = waiting[0].getMetadata(), list(waiting[0].getManeuvers())
            if lines[0].getDuration() == 0:  # an encounter
                dropped += lines[0].getDeltaMass()
            elif lines[0].getDate().durationFrom(zero) > arrives - 1e-5:
                break
            waiting.pop(0)
            for line, following in itertools.pairwise(lines):
                local = meta.getManReferenceFrame().asOrbitRelativeFrame().getLofType()
                state = propagated(state, line.getDate(), forces)
                thrusts.append(inertial(state, local, array(line.getThrust())))
                acting = [*forces, manoeuvre(line, following, frame, local)]
                state = propagated(state, line.getDate().shiftedBy(line.getDuration() / 2), acting)
                both = array(line.getThrust()), array(following.getThrust())
                thrusts.append(inertial(state, local, turning(*both, np.array([0.5]))[0]))
                state = propagated(state, following.getDate(), acting)
        ends.append(propagated(state, zero.shiftedBy(float(arrives)), forces))
        mass = ends[-1].getMass() + dropped
    return ends, thrusts


def inertial(state, local, thrust):
    turn = local.rotationFromInertial(state.getPVCoordinates())
    return state.getDate(), array(turn.applyInverseTo(Vector3D(*thrust)))


def pointing_error(aem, thrusts):
    """The largest angle, in degrees, from the AEM's +Z to the thrust that Orekit flew."""
    worst, providers = 0.0, [(x, x.getAttitudeProvider()) for x in aem.getSegments()]
    for date, thrust in thrusts:
        while len(providers) > 1 and date.durationFrom(providers[0][0].getStop()) > -1e-7:
            providers.pop(0)
        segment, provider = providers[0]
        if date.isBefore(segment.getStart()):  # by the rounding of a relative time
            date = segment.getStart()
        turn = provider.getAttitude(None, date, segment.getReferenceFrame()).getRotation()
        worst = max(worst, angle(array(turn.applyInverseTo(Vector3D.PLUS_K)), thrust))
    return np.degrees(worst)


def disagreement(ocm, oem, stk):
    """The largest distance, in metres, between the three ephemerides as Orekit reads them."""
    files = ocm.getData().getTrajectoryBlocks(), oem.getSegments()
    files += (stk.getSatellites().get("ours").getSegments(),)
    worst = 0.0
    for segments in zip(*files, strict=True):
        for first, *others in zip(*(x.getCoordinates() for x in segments), strict=True):
            assert all(abs(x.getDate().durationFrom(first.getDate())) < 1e-7 for x in others)
            worst = max(worst, *(x.getPosition().distance(first.getPosition()) for x in others))
    return worst


def report(folder):
    ocm, aem, oem, stk = read(folder)
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    turn = TO_ICRF if result["frame"] == "ECLIPJ2000" else np.eye(3)
    last = result["final"] | {"time_s": result["duration_s"], "target": result["target"]}
    arrivals = result.get("encounters") or [last | {"mass_kg": result["final_mass_kg"]}]
    leaves = [0.0, *(x["leave_s"] for x in arrivals[:-1])]
    ends, thrusts = fly(ocm, zip(leaves, (x["time_s"] for x in arrivals), strict=True))
    print(f"{result['name']}: {result['engine']['starts']} burns, {len(thrusts) // 2} lines")
    print(f"  OCM, OEM and STK differ by {disagreement(ocm, oem, stk):.2g} m")
    print(f"  the AEM's +Z is within {pointing_error(aem, thrusts):.2g} deg of the thrust")
    for state, stated in zip(ends, arrivals, strict=True):
        pv = state.getPVCoordinates()
        r, v = (array(x) @ turn / 1e3 for x in (pv.getPosition(), pv.getVelocity()))
        speed = np.linalg.norm(v - stated.get("velocity_km_s", stated.get("velocity_in_km_s")))
        print(
            f"  from our arrival: {1e3 * np.linalg.norm(r - stated['position_km']):.3g} m, "
            f"{1e6 * speed:.3g} mm/s, {1e3 * abs(state.getMass() - stated['mass_kg']):.2g} g"
        )
        if target := stated["target"]:
            print(f"  from the target: {np.linalg.norm(r - target['position_km']):.3g} km")
        else:
            orbit = state.getOrbit()
            print(
                f"  a = {orbit.getA() / 1e3:.5f} km, e = {orbit.getE():.8f}, "
                f"i = {np.degrees(orbit.getI()):.7f} deg, for {result['problem']['target']}"
            )


if __name__ == "__main__":
    data, *folders = sys.argv[1:]
    manager = ok.data.DataContext.getDefault().getDataProvidersManager()
    manager.addProvider(ok.data.DirectoryCrawler(java.io.File(data)))
    for folder in folders:
        report(Path(folder))
