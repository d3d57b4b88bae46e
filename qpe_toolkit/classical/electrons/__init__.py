"""Mean fields and active spaces of electrons."""
