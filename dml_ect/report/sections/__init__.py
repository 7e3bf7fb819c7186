"""What a report says, in the order of a study report.

Every number comes from the typed `Results`, as those of ``results.json`` do.
"""
