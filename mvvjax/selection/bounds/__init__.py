"""Bounds on energy and utility that need no allocation, or only the prices of time from one."""
