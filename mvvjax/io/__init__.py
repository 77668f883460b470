"""Scenario files, channel traces and result files."""
