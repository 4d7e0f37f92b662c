"""Scenarios, time series, uncertainty and load growth."""
