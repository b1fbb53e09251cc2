"""Why a fault has no distance."""

UPSTREAM = "It lay upstream of the meter, or on another feeder."
BEHIND = "Its current flowed towards the bus: it lay behind the meter, or the CTs are reversed."
NO_CURRENT = "The meter has no current channel."
NO_CHANNELS = "The meter lacks a voltage or a current of the faulted loop."
UNEARTHED = (
    "The neutral is isolated or coil-earthed, so an earth fault's current shows no distance."
)
SATURATED = "The samples do not fit a line and an arc, as when a CT saturates."
TOO_SMALL = "Its current does not stand out from the load's."
TOO_SHORT = "It conducted for too few samples."
MISWIRED = "The voltages and the currents show different phases: check the meter's wiring."
NO_LINE_DATA = "The meter has no line data."
RESISTIVE = "The fault's resistance is too high for one end to place it."
UNCERTAIN = "The measurement is too uncertain to place it."
OFF_THE_LINE = "The reactance fits no place on the line."
