"""Are the controls like the trial's patients, and does the result depend on how they are made alike?"""
