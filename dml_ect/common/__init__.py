"""What every stage uses: validators, notices, labels, seeds, number formats and safe writing."""
