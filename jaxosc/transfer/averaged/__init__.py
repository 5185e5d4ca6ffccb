"""Transfers of many revolutions: solved averaged, then corrected in the osculating equations.

`solve` has the outline. `settings` has the tuning constants.
"""
