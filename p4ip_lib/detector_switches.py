"""Which faults calibration looks for. The docstrings become the reference page and the schema."""

from pydantic import BaseModel, ConfigDict


class Switches(BaseModel):
    """Each search can be turned off."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    find_bad_pixels: bool = True
    """Look for hot and dead pixels, and leave them out."""
    find_masks: bool = True
    """Look for zeros that software wrote (a mask, padding, empty lines), and leave them out."""
    find_spikes: bool = True
    """Look for lone outliers strewn over the image, and replace them."""
    find_ripple: bool = True
    """Look for periodic electrical pick-up, and remove it."""
    find_stripes: bool = True
    """Look for offsets of whole rows or columns, and remove them."""
    find_uneven_pixels: bool = True
    """In a movie, look for pixels with an offset or a noise of their own, and even them out."""
    find_pulses: bool = True
    """Look for an analogue PMT's lone pulses in dim light, and count them."""
    find_shared_noise: bool = True
    """Look for noise that neighbouring pixels share, and allow for it."""
    safety_net: bool = True
    """Look for noise that the detector's model leaves out, and filter it away."""
