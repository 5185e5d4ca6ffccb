from .base.errors import InputError as InputError
from .base.errors import JaxoscWarning as JaxoscWarning
from .base.vector import STW as STW
from .forces.force import Force as Force
from .forces.j2 import J2 as J2
from .orbit.orbit import Orbit as Orbit
from .orbit.state import State as State
from .propagation.collocation import Collocation as Collocation
from .propagation.flight import Flight as Flight
from .propagation.propagate import propagate as propagate
from .propagation.status import Status as Status
from .sky.body import EARTH as EARTH
from .sky.body import SUN as SUN
from .sky.body import Body as Body
from .sky.epoch import Epoch as Epoch
from .thrust.edelbaum import Edelbaum as Edelbaum
from .thrust.element_law import ElementLaw as ElementLaw
from .thrust.engine import Engine as Engine
from .thrust.engine import SolarPower as SolarPower
from .thrust.impulse import Impulse as Impulse
from .thrust.profile import ThrustProfile as ThrustProfile
from .thrust.qlaw import QLaw as QLaw
from .thrust.thrust import AlongVelocity as AlongVelocity
from .thrust.thrust import ConstantAcceleration as ConstantAcceleration
from .thrust.thrust import SteeringLaw as SteeringLaw

__version__: str
