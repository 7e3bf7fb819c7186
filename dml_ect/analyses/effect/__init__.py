"""How large is the effect? It is given under each score, at each visit, over time and in subgroups."""
