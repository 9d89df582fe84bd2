"""Compiling, keeping programs, precision, lanes and threads. It knows no power systems."""
