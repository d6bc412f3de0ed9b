"""The grid as a graph, as a linear circuit, and as a source of flow limits. It needs no PyPSA."""
