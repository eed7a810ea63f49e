from kalpick._core import events as events
from kalpick._core import filters as filters
from kalpick._core import inspection as inspection
from kalpick._core import kalman as kalman
from kalpick._core import picker as picker
from kalpick._core import ratios as ratios

def simd_level() -> str: ...
def use_instruction_set(name: str) -> bool: ...
