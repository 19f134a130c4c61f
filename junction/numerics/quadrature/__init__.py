"""Rules for integrals over frequency and over a zone."""
