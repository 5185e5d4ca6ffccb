from jaxosc.thrust.lyapunov import NAMES as NAMES
from jaxosc.thrust.lyapunov import QLaw as QLaw
