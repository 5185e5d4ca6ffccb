from jaxosc.sensitivity.linear import Influence as Influence
from jaxosc.sensitivity.linear import influence as influence
