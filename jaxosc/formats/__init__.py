"""Other tools' files, in and out.

`read.read_orbits` takes three steps: `detect` picks a parser by the file's content, the parser
gives `records` in the file's own frame, and `reference_system` converts them for a `catalogue`.
"""
