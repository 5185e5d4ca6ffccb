from jaxosc.thrust.feedback import Edelbaum as Edelbaum
