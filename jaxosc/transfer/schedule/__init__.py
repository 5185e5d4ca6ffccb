"""The "schedule" method: small corrections about a reference flight, as a list of burns.

It keeps a station and avoids a collision. `solve` has the stages.
"""
