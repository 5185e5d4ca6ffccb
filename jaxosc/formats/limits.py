"""The largest input that is read. Each is well above what the field's files hold."""

MAX_BYTES = 512 * 2**20
"""Size of a file, after decompression. EGM2008 to full degree takes about half of this."""

MAX_LINE = 100_000
"""Characters in one line of a format that is made of lines."""

MAX_NESTING = 32
"""Depth of XML elements or JSON containers. A combined CCSDS message needs 7."""

MAX_JSON_OBJECT = 20_000
"""Characters in the JSON object of one orbit. Space-Track's take 1,400."""

MAX_STATES = 2_000_000
"""Orbits or ephemeris samples in one file, read or written."""

MAX_GRAVITY_DEGREE = 360
"""Degree to which a gravity field is read. The file itself may go higher."""
