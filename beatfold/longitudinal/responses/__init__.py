"""How a marker responds to an event, such as a dose or surgery, in time since each animal's own."""
