"""The files that mvvjax reads and writes, the report, and the compilation cache."""
