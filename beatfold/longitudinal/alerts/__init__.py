"""When an animal needs attention."""
