"""Signs that data which can be read are not what they seem. Each is a notice or a finding."""
