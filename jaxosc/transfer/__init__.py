"""The transfer problem, its solver stages, its verification and scans of many problems."""
