"""Measuring the probability with which a decision meets a chance constraint."""
