"""The paper's projected-gradient allocator, and its accelerated form."""
