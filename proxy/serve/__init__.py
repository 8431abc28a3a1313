"""The listeners: for viewers and for operators."""
