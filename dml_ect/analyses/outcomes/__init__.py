"""What is the effect on the other outcomes, and on those that treatment cannot have changed?"""
