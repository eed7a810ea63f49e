"""The picker's version, which the pieces of one run must share."""

import kalpick

# Raise it with any change to the picks of any method; a test pins those of each version.
PICKER_VERSION = 3


def picker_identity() -> dict[str, str]:
    return {"picker": str(PICKER_VERSION), "instruction_set": kalpick.simd_level()}
