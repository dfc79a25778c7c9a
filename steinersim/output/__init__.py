"""Present results as sentences, tables, figures and an HTML report.

To change what `compare` prints, start with `summary` (the tables) and `verdict` (the sentences).
`report` writes the results folder, and `plots` draws its figures. Nothing here runs a simulation.
"""
