"""Readers, the assembler and writers."""
