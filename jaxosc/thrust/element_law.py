from jaxosc.thrust.lyapunov import ELEMENTS as ELEMENTS
from jaxosc.thrust.lyapunov import ElementLaw as ElementLaw
