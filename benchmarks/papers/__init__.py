"""The experiments of the five papers. The tests hold them to limits, and `make papers` reports them."""
