"""Measure the specimen, for the tables and figures of a paper."""
