"""`gather=True`: neighbouring sensors add evidence along a move-out, and each pick is measured on its own trace."""
