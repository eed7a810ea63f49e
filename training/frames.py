"""The lengths that the core and the recipe must agree on."""

ROW_FRAMES, BLOCK_FRAMES = 8, 64
BLOCK_ROWS = BLOCK_FRAMES // ROW_FRAMES
LOOK_AHEAD_BLOCKS = 8
FEATURE_STEPS = 20
"""The detector's features are bytes, of which so many steps stand for 1."""
ONSET_FRAMES, ONSET_BEFORE, ONSET_EARLY, ONSET_LATE = 192, 112, 56, 40
