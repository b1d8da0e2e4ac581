"""How the state moves: the forms of [transition], and the sparse operator that they all become."""
