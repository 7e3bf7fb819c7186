"""How large could a hidden bias be, going by the biases that the data show?"""
