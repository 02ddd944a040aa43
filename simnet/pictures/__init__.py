"""Plots and animations. Matplotlib is imported only here, and pyplot's state is left alone."""
