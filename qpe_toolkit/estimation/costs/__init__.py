"""Plans by their cost: for the seconds of a device, and on an error-corrected machine."""
