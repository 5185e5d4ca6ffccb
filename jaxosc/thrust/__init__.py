"""Engines, thrust profiles and steering laws."""
