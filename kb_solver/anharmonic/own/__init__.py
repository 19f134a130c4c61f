"""A self-energy that the user wrote: its functions, their checks, and its kernel."""
