"""Transfers of many revolutions: solved averaged, then corrected in the osculating equations."""
