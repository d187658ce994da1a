"""To come."""

STATE_TYPES = ()
