"""Many images at a time: `align`, its journal, and jobs. Private."""
