"""The parts of `design_point` and `excursions`, for which white noise is a train of normal pulses."""
