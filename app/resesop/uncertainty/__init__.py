"""The Gaussian prior and posterior behind the intervals, in NumPy. See docs/uncertainty.md."""
