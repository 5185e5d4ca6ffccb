"""Transfers of up to some tens of revolutions: a direct stage, then shooting."""
