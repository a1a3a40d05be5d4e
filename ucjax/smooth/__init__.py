"""The smooth forms of `gs` and `nr`: on/off probabilities that carry gradients."""
