"""The recipe that makes the default picker's weights. See docs/training.md."""
