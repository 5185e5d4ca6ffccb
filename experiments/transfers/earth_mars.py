"""Draw the README's picture: `python experiments/transfers/earth_mars.py`."""

from pathlib import Path

import jaxosc as jo

result = jo.solve(jo.load_scenario("earth-mars"))
figure = jo.plot_trajectory(result)
figure.savefig(Path(__file__).parents[2] / "docs" / "figures" / "earth-mars.png", dpi=72)
