"""How likely a placement is to lose data.

Start with `copysets.py`, which groups chunks by the servers that hold them. `simultaneous.py` gives
the probability of loss when several servers fail at once. `annual.py` gives it for a year of
independent failures, using the loss rates of `chunk_loss.py`. `outer_code.py` measures a placement
as a fractional repetition code.
"""
