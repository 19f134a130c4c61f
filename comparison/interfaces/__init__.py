"""``Interface``: transport per area, summed over transverse waves; its report, and its cases."""
