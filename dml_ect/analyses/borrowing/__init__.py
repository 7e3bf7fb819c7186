"""What does a hybrid trial gain, and risk, by borrowing from its external controls?"""
