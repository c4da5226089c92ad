"""Workflows: files of jobs that a scheduler can run unattended.

A batch with nothing to do must end at once, so the pipeline and pandas are imported only for a job that runs.
"""
