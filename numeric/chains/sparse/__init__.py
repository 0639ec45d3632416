"""The float64 route for sparse blocks with restricted downward steps.

With r nonzero columns in G, each folded block is the sparse block plus r dense columns
(Perez and Van Houdt, section 3.1). Nothing of size m x m is formed for large m, so time and
memory grow with the entries of the blocks.
"""
